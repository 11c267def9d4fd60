"""What the workflow's rules run, each in a process of its own."""

import json
import logging
import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import xarray as xr

from sdtr.errors import SdtrError
from sdtr.execution.progress import Reporter, say
from sdtr.measure.ensembles import boundary_notice
from sdtr.pipeline import layout
from sdtr.pipeline.catalogue import VOLUMES, Catalogue, figure_files
from sdtr.pipeline.config import Config
from sdtr.store.datasets import open_dataset, save_dataset
from sdtr.store.files import write_text


def _end_with(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)


@contextmanager
def _job(log: Path) -> Iterator[None]:
    """End when the run does, even by kill -9. On failure leave a short message, and a log."""
    # Dask logs a traceback for each connection that closes; real failures come as exceptions.
    logging.disable()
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


def _catalogue(needs_sweep: Callable[[str], bool] = lambda sweep: False) -> Catalogue:
    """The run's, without the sweeps that this job does not need: large ones are slow to check."""
    config = json.loads(layout.RUN_CONFIG.read_bytes())
    config["sweeps"] = {
        name: block for name, block in config["sweeps"].items() if needs_sweep(name)
    }
    return Catalogue(Config.model_validate(config))


def _open(names: tuple[str, ...]) -> dict[str, xr.Dataset]:
    return {name: open_dataset(layout.dataset_path(name)) for name in names}


def make_dataset(name: str) -> str:
    from sdtr.execution.runner import Runner
    from sdtr.execution.schedulers.pool import SharedPool
    from sdtr.execution.schedulers.rendezvous import Rendezvous
    from sdtr.pipeline.manifests import Manifest, checksums, note_pending
    from sdtr.store.batches import Store

    catalogue = _catalogue(lambda sweep: layout.sweep_dataset(sweep) == name)
    began, recipe, path = time.monotonic(), catalogue.recipes[name], layout.dataset_path(name)
    runner = Runner(
        Store(layout.STORE),
        SharedPool(Rendezvous(layout.RUN_FOLDER)),
        Reporter(name, layout.PROGRESS),
        catalogue.config,
        on_new_work=lambda key: note_pending(name, key),
    )
    dataset = runner.run(recipe.plan(_open(recipe.needs)))
    save_dataset(dataset, path)
    Manifest(name, recipe.fingerprint, checksums(path), runner.used, runner.simulated).save()
    outcome = (
        f"{name}: {runner.simulated:,} realizations simulated, "
        f"{runner.simulated_seconds:.1f} s in kernels, {time.monotonic() - began:.1f} s in all"
    )
    say(outcome)
    if notice := boundary_notice(dataset):
        say(f"{name}: {notice}")
    return outcome


def draw_figure(name: str) -> str:
    from sdtr.figures.registry import FIGURES
    from sdtr.figures.style import save_figure

    datasets = list(_open(FIGURES[name].studies).values())
    save_figure(FIGURES[name].draw, datasets, _catalogue().config.preset_label, figure_files(name))
    return f"{name}: drawn"


def write_tables(name: str) -> str:
    from sdtr.report.summary import summarise
    from sdtr.report.tables import as_csv, as_json, as_latex

    rows = summarise(_open(VOLUMES[name].studies))
    for path, form in zip(VOLUMES[name].tables, (as_json, as_csv, as_latex), strict=True):
        write_text(path, form(rows))
    return f"{name}: {len(rows)} rows"


def write_report(name: str) -> str:
    from sdtr.pipeline.pages import report_page

    preset, config = json.loads(_catalogue(lambda sweep: True).volume_json(name))
    write_text(VOLUMES[name].page, report_page(name, preset, config))
    return f"{name}: report written"


_JOBS = {
    "dataset": make_dataset,
    "figure": draw_figure,
    "tables": write_tables,
    "report": write_report,
}


def run_job(kind: str, name: str, log: Path) -> None:
    with _job(log):
        write_text(log, _JOBS[kind](name) + "\n")
