"""Gather results from the results folder into tables and reports."""

import json
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

from sdtr.analysis.notation import parameters
from sdtr.paper.figures.registry import FIGURES
from sdtr.paper.summary.registry import topics
from sdtr.pipeline.layout import RAW_PREFIX, RESULTS, dataset_path, sweep_folder
from sdtr.pipeline.manifests import load_manifest
from sdtr.pipeline.volumes import VOLUMES, Volume, figure_files
from sdtr.report import html
from sdtr.report.page import Page, Picture, Provenance, settings_text
from sdtr.report.studies import study_page
from sdtr.report.summary import Row
from sdtr.report.tables import as_csv, as_json, as_latex
from sdtr.store.datasets import open_dataset
from sdtr.store.outputs import write_output


def _studies(volume: Volume) -> dict[str, xr.Dataset]:
    return {study: open_dataset(dataset_path(study)) for study in volume.studies}


def read_rows(volume: Volume) -> list[Row]:
    return [Row(**row) for row in json.loads(volume.tables[0].read_text(encoding="utf-8"))]


def read_cpu_seconds(volume: Volume) -> dict[str, float]:
    seconds, counted = {}, set[str]()
    for study in volume.studies:
        batches = manifest.batches if (manifest := load_manifest(RAW_PREFIX + study)) else {}
        seconds[study] = sum(taken for name, taken in batches.items() if name not in counted)
        counted |= set(batches)
    return seconds


def read_page(volume_name: str) -> Page:
    volume = VOLUMES[volume_name]
    studies = _studies(volume)
    pictures = {
        name[:5]: Picture(
            f"Figure {'E' * name.startswith('ext')}{int(name[3:5])}",
            figure_files(name)[0],
            settings_text(*(studies[study] for study in FIGURES[name].studies)),
        )
        for name in volume.figures
    }
    base = next(each for name, each in studies.items() if name in ("critical_points", "bystander"))
    changed = "" if base.attrs["paper_model"] else parameters(xr.Dataset(attrs=base.attrs), "w")
    return study_page(volume.title, topics(volume_name, studies), pictures, changed)


def _provenance(preset_label: str, seed: int, config: dict[str, Any], **more: Any) -> Provenance:
    text = yaml.safe_dump(config, allow_unicode=True, sort_keys=False, default_flow_style=None)
    return Provenance(preset_label, seed, text, **more)


def write_tables(volume_name: str) -> None:
    volume = VOLUMES[volume_name]
    rows = [Row.of(row) for topic in topics(volume_name, _studies(volume)) for row in topic.rows]
    for path, form in zip(volume.tables, (as_json, as_csv, as_latex), strict=True):
        write_output(path, form(rows))


def write_report(volume_name: str, preset_label: str, config: dict[str, Any]) -> None:
    volume = VOLUMES[volume_name]
    sweeps = [
        (name, RESULTS / sweep_folder(name) / "report.html", block.get("description", ""))
        for name, block in config.get("sweeps", {}).items()
    ]
    run = _provenance(
        preset_label, config["seed"], config, cpu_seconds=read_cpu_seconds(volume), sweeps=sweeps
    )
    write_output(volume.page, html.render(read_page(volume_name), run))


def write_sweep_report(
    folder: Path,
    name: str,
    description: str,
    datasets: dict[str, Path],
    preset_label: str,
    config: dict[str, Any],
) -> None:
    """`datasets` are the estimates by analysis, and any ensembles at given w as "curves"."""
    from sdtr.report.sweeps import sweep_page  # which loads Matplotlib

    opened = {key: open_dataset(path) for key, path in datasets.items()}
    run = _provenance(preset_label, next(iter(opened.values())).attrs["seed"], config)
    page = sweep_page(name, description, opened, folder)
    write_output(folder / "report.html", html.render(page, run))
