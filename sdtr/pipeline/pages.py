"""Gather a volume's results from the results folder into its report."""

import json
from pathlib import Path
from typing import Any

import yaml

from sdtr.paper.figures.registry import FIGURES
from sdtr.pipeline.catalogue import VOLUMES, Volume, figure_files
from sdtr.pipeline.layout import dataset_path, sweep_dataset
from sdtr.pipeline.manifests import load_manifest
from sdtr.report import html
from sdtr.report.summary import Row, summarise
from sdtr.report.tables import as_csv, as_json, as_latex
from sdtr.store.datasets import open_dataset
from sdtr.store.files import write_text


def read_rows(volume: Volume) -> list[Row]:
    return [Row(**row) for row in json.loads(volume.tables[0].read_text(encoding="utf-8"))]


def read_pictures(volume: Volume) -> list[html.Picture]:
    pictures = []
    for name in volume.figures:
        blocks = [
            json.loads(open_dataset(dataset_path(study)).attrs.get("settings", "{}"))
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
        manifest = load_manifest(f"raw/{study}") or load_manifest(study)
        batches = manifest.batches if manifest else {}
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
            (sweep, dataset_path(sweep_dataset(sweep)), block.get("description", ""))
            for sweep, block in config.get("sweeps", {}).items()
        ],
    )
    return html.render(volume.title, read_rows(volume), read_pictures(volume), provenance)


def write_tables(volume_name: str) -> None:
    volume = VOLUMES[volume_name]
    rows = summarise({study: open_dataset(dataset_path(study)) for study in volume.studies})
    for path, form in zip(volume.tables, (as_json, as_csv, as_latex), strict=True):
        write_text(path, form(rows))


def write_report(volume_name: str, preset_label: str, config: dict[str, Any]) -> None:
    write_text(VOLUMES[volume_name].page, report_page(volume_name, preset_label, config))


def write_sweep_report(
    folder: Path,
    name: str,
    description: str,
    datasets: dict[str, Path],
    preset_label: str,
    config: dict[str, Any],
) -> None:
    pictures = [html.Picture(folder / f"{key}.png", description, "") for key in datasets]
    provenance = html.Provenance(
        preset_label, config.get("seed", 0), yaml.safe_dump(config), {}, []
    )
    write_text(folder / "report.html", html.render(name, [], pictures, provenance))
