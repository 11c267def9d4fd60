"""Gather a volume's results from the results folder into pages."""

import json
import sys
from pathlib import Path
from typing import Any

import yaml
from PIL import Image

from sdtr.figures.registry import FIGURES
from sdtr.pipeline.catalogue import VOLUMES, Volume, figure_files
from sdtr.pipeline.layout import dataset_path, sweep_dataset
from sdtr.pipeline.manifests import load_manifest
from sdtr.report import html, markdown
from sdtr.report.summary import Row
from sdtr.sweeps.datasets import open_dataset
from sdtr.sweeps.files import write_text

_DOCS_PICTURE_WIDTH = 800


def read_rows(volume: Volume) -> list[Row]:
    return [Row(**row) for row in json.loads(volume.tables[0].read_text(encoding="utf-8"))]


def _pictures(volume: Volume) -> list[html.Picture]:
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


def _cpu_seconds(volume: Volume) -> dict[str, float]:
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
        cpu_seconds=_cpu_seconds(volume),
        sweeps=[
            (sweep, dataset_path(sweep_dataset(sweep)), block["description"])
            for sweep, block in config.get("sweeps", {}).items()
        ],
    )
    return html.render(volume.title, read_rows(volume), _pictures(volume), provenance)


def write_results_page(docs: Path) -> None:
    """results.md and its small pictures, from a finished run of both volumes."""
    sections = []
    (docs / "figures").mkdir(exist_ok=True)
    for volume in VOLUMES.values():
        pictures = _pictures(volume)
        for picture in pictures:
            with Image.open(picture.path) as image:
                small = image.convert("RGB")
            small.thumbnail((max(_DOCS_PICTURE_WIDTH, small.width * 3 // 4), small.height))
            small.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
                docs / "figures" / picture.path.name, optimize=True
            )
        seconds = sum(_cpu_seconds(volume).values())
        sections.append(markdown.section(volume.title, read_rows(volume), pictures, seconds))
    write_text(docs / "results.md", markdown.PREAMBLE + "\n".join(sections))


if __name__ == "__main__":
    write_results_page(Path(sys.argv[1]))
