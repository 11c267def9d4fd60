"""Gather results from the results folder into tables and reports."""

import json
from typing import Any

import xarray as xr
import yaml

from sdtr.paper.registry import FIGURES, REPORTS, Report
from sdtr.paper.summary.registry import topics
from sdtr.report import html
from sdtr.report.page import Page, Picture, Provenance, settings_text
from sdtr.report.studies import study_page
from sdtr.report.summary import Row
from sdtr.report.tables import as_csv, as_json, as_latex
from sdtr.store.datasets import open_dataset
from sdtr.store.layout import HERE, RAW_PREFIX, RESULTS, Folder, sweep_folder
from sdtr.store.outputs import write_output
from sdtr.store.records import load_record
from sdtr.sweeps.datasets import with_labels_apart
from sdtr.sweeps.point_names import parameters


def _studies(report: Report, folder: Folder) -> dict[str, xr.Dataset]:
    return {study: open_dataset(folder.dataset(study)) for study in report.studies}


def read_rows(report: Report) -> list[Row]:
    return [Row(**row) for row in json.loads((RESULTS / report.tables[0]).read_bytes())]


def read_cpu_seconds(report: Report, folder: Folder = HERE) -> dict[str, float]:
    seconds, counted = {}, set[str]()
    for study in report.studies:
        batches = (
            record.batches if (record := load_record(folder.dataset(RAW_PREFIX + study))) else {}
        )
        seconds[study] = sum(taken for name, taken in batches.items() if name not in counted)
        counted |= set(batches)
    return seconds


def _figure_title(name: str) -> str:
    """Return "Figure 8" for fig08_local_slopes, and "Figure E2" for ext02_dilution."""
    series = "E" if name.startswith("ext") else ""
    return f"Figure {series}{int(name[3:5])}"


def read_page(report_name: str, folder: Folder = HERE) -> Page:
    report = REPORTS[report_name]
    studies = _studies(report, folder)
    pictures = {
        name[:5]: Picture(
            _figure_title(name),
            folder.figure(name)[0],
            settings_text(*(studies[study] for study in FIGURES[name].studies)),
        )
        for name in report.figures
    }
    base = next(each for name, each in studies.items() if name in ("critical_points", "bystander"))
    changed = "" if base.attrs["paper_model"] else parameters(xr.Dataset(attrs=base.attrs), "w")
    return study_page(report.title, topics(report_name, studies), pictures, changed)


def _provenance(preset_label: str, seed: int, config: dict[str, Any], **more: Any) -> Provenance:
    text = yaml.safe_dump(config, allow_unicode=True, sort_keys=False, default_flow_style=None)
    return Provenance(preset_label, seed, text, **more)


def write_tables(folder: Folder, report_name: str) -> None:
    report = REPORTS[report_name]
    rows = [
        Row.of(row) for topic in topics(report_name, _studies(report, folder)) for row in topic.rows
    ]
    for name, form in zip(report.tables, (as_json, as_csv, as_latex), strict=True):
        write_output(folder.root / name, form(rows))


def write_report(
    folder: Folder, report_name: str, preset_label: str, config: dict[str, Any]
) -> None:
    report = REPORTS[report_name]
    sweeps = [
        (name, RESULTS / sweep_folder(name) / "report.html", block.get("description", ""))
        for name, block in config.get("sweeps", {}).items()
    ]
    run = _provenance(
        preset_label,
        config["seed"],
        config,
        cpu_seconds=read_cpu_seconds(report, folder),
        sweeps=sweeps,
    )
    write_output(folder.root / report.page, html.render(read_page(report_name, folder), run))


def write_sweep_report(
    folder: Folder,
    name: str,
    description: str,
    datasets: dict[str, str],
    preset_label: str,
    config: dict[str, Any],
) -> None:
    """Write a sweep's report. `datasets` name its estimates by analysis, and any "curves"."""
    from sdtr.report.sweeps import sweep_page  # which loads Matplotlib

    opened = {
        key: with_labels_apart(open_dataset(folder.dataset(each))) for key, each in datasets.items()
    }
    run = _provenance(preset_label, next(iter(opened.values())).attrs["seed"], config)
    place = folder.root / sweep_folder(name)
    write_output(
        place / "report.html", html.render(sweep_page(name, description, opened, place), run)
    )
