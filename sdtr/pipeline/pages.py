"""Gather a volume's results from the results folder into its report."""

import json
from typing import Any

import yaml

from sdtr.figures.registry import FIGURES
from sdtr.pipeline.catalogue import VOLUMES, Volume, figure_files
from sdtr.pipeline.layout import dataset_path, sweep_dataset
from sdtr.pipeline.manifests import load_manifest
from sdtr.report import html
from sdtr.report.summary import Row
from sdtr.store.datasets import open_dataset


def read_rows(volume: Volume) -> list[Row]:
    return [Row(**row) for row in json.loads(volume.tables[0].read_text(encoding="utf-8"))]


def read_pictures(volume: Volume) -> list[html.Picture]:
    pictures = []
    for name in volume.figures:
        blocks = [
            json.loads(open_dataset(dataset_path(study)).attrs["settings"])
            for study in FIGURES[name].studies
        ]
        settings = "; ".join(f"{key}: {value}" for block in blocks for key, value in block.items())
        pictures.append(
            html.Picture(figure_files(name)[0], FIGURES[name].caption, settings.replace("'", ""))
        )
    return pictures


def read_cpu_seconds(volume: Volume) -> dict[str, float]:
    seconds, counted = {}, set[str]()
    for study in volume.studies:
        batches = manifest.batches if (manifest := load_manifest(study)) else {}
        seconds[study] = sum(taken for name, taken in batches.items() if name not in counted)
        counted |= set(batches)
    return seconds


def report_page(name: str, preset: str, config: dict[str, Any]) -> str:
    volume = VOLUMES[name]
    provenance = html.Provenance(
        preset=preset,
        seed=config["seed"],
        config=yaml.safe_dump(config, allow_unicode=True, sort_keys=False, default_flow_style=None),
        cpu_seconds=read_cpu_seconds(volume),
        sweeps=[
            (sweep, dataset_path(sweep_dataset(sweep)), block["description"])
            for sweep, block in config.get("sweeps", {}).items()
        ],
    )
    return html.render(volume.title, read_rows(volume), read_pictures(volume), provenance)
