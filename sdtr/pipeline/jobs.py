"""What the workflow's scripts do. Each runs in a process of its own."""

import json
import os
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from sdtr.errors import SdtrError
from sdtr.pipeline import layout
from sdtr.sweeps.datasets import boundary_notice, open_dataset, save_dataset
from sdtr.sweeps.files import write_text
from sdtr.sweeps.progress import Reporter, say


def _end_with(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)


@contextmanager
def _job(snakemake: Any) -> Iterator[None]:
    """End when the run does, even by kill -9. On failure leave a short message, and a log."""
    log = Path(snakemake.log[0])
    try:
        run = psutil.Process(int(layout.RUN_PID.read_text()))
        threading.Thread(target=_end_with, args=[run], daemon=True).start()
        yield
    except KeyboardInterrupt:
        os._exit(130)
    except Exception as error:
        expected = isinstance(error, SdtrError)
        message = str(error) if expected else f"{type(error).__name__}: {error} (see {log})"
        with suppress(SdtrError):
            write_text(log, traceback.format_exc())
        try:
            write_text(layout.JOB_FAILURES / f"{os.getpid()}.txt", f"{log.stem}: {message}")
        except SdtrError:  # the disk is full
            say(f"sdtr: {log.stem}: {message}")
        os._exit(1)


def make_dataset(snakemake: Any) -> None:
    from sdtr.pipeline.manifests import Manifest, checksums, note_pending
    from sdtr.pipeline.recipes import Recipe
    from sdtr.sweeps.clusters.pool import SharedPool
    from sdtr.sweeps.clusters.rendezvous import Rendezvous
    from sdtr.sweeps.runner import Limits, Runner
    from sdtr.sweeps.store import Store

    with _job(snakemake):
        began, recipe = time.monotonic(), Recipe.from_json(snakemake.params.recipe)
        runner = Runner(
            Store(layout.STORE),
            SharedPool(Rendezvous(layout.RUN_FOLDER)),
            Reporter(recipe.name, layout.PROGRESS),
            Limits.model_validate_json(layout.LIMITS.read_text()),
            on_new_work=lambda key: note_pending(recipe.name, key),
        )
        dataset = runner.run(
            recipe.plan({name: open_dataset(layout.dataset_path(name)) for name in recipe.needs})
        )
        path = layout.dataset_path(recipe.name)
        save_dataset(dataset, path)
        Manifest(
            recipe.name,
            snakemake.params.fingerprint,
            checksums(path),
            runner.used,
            runner.simulated,
        ).save()
        outcome = (
            f"{recipe.name}: {runner.simulated:,} realizations simulated, "
            f"{runner.simulated_seconds:.1f} s in kernels, {time.monotonic() - began:.1f} s in all"
        )
        write_text(Path(snakemake.log[0]), outcome + "\n")
        say(outcome)
        if notice := boundary_notice(dataset):
            say(f"{recipe.name}: {notice}")


def draw_figure(snakemake: Any) -> None:
    from sdtr.figures.registry import FIGURES
    from sdtr.figures.style import save_figure

    with _job(snakemake):
        datasets = [open_dataset(Path(path)) for path in snakemake.input.studies]
        files = [Path(path) for path in snakemake.output]
        save_figure(
            FIGURES[snakemake.wildcards.figure].draw, datasets, snakemake.params.preset, files
        )


def write_tables(snakemake: Any) -> None:
    from sdtr.report import tables
    from sdtr.report.summary import summarise

    with _job(snakemake):
        rows = summarise(
            {Path(path).stem: open_dataset(Path(path)) for path in snakemake.input.studies}
        )
        for path, form in zip(
            snakemake.output, (tables.as_json, tables.as_csv, tables.as_latex), strict=True
        ):
            write_text(Path(path), form(rows))


def write_report(snakemake: Any) -> None:
    from sdtr.pipeline.pages import report_page

    with _job(snakemake):
        page = report_page(snakemake.params.volume, *json.loads(snakemake.params.config))
        write_text(Path(snakemake.output[0]), page)
