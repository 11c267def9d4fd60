"""What the workflow adds to the kernels' time, memory and files."""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import psutil
from distributed import Client

from benchmarks.timing import header, ratio, row

_SDTR = [sys.executable, "-m", "sdtr"]
_ROUNDS = 3


class Run(NamedTuple):
    seconds: float
    kernel_seconds: float
    rerun_seconds: float
    driver_megabytes: float  # the peak of the run's own process
    files: int


def _seconds(*arguments: str, folder: str | None = None) -> float:
    began = time.perf_counter()
    subprocess.run([*_SDTR, *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def _driver_bytes(run: psutil.Process) -> int:
    with suppress(psutil.Error):
        return int(run.memory_info().rss)
    return 0


def _run_sweep(**sweep: Any) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "results"
        (Path(folder) / "config.yaml").write_text(json.dumps({"sweeps": {"mine": sweep}}))
        began, peak = time.perf_counter(), 0
        run = psutil.Popen(
            [*_SDTR, "run", "sweeps", "--workers", "2"],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while run.poll() is None:
            peak = max(peak, _driver_bytes(run))
            time.sleep(0.25)
        seconds = time.perf_counter() - began
        (kernels,) = re.findall(
            r"([\d.]+) s in kernels", (results / "logs/sweeps/mine.log").read_text()
        )
        rerun = _seconds("run", "sweeps", folder=folder)
        return Run(seconds, float(kernels), rerun, peak / 1e6, sum(1 for _ in results.rglob("*")))


def scheduler_seconds_per_task() -> float:
    """CPU time of scheduler and client, over TLS, for tasks that do nothing."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "security": True}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        executor, began = client.get_executor(pure=False), time.process_time()
        for number in range(300):
            executor.submit(abs, number).result()
        return (time.process_time() - began) / 300


def main() -> None:
    _run_sweep(t_max=1, realizations=1)  # fills the cache of compiled kernels
    print(f"sdtr --help: {median(_seconds('--help') for _ in range(5)):.2f} s")
    run = _run_sweep(grid={"w": [0.29, 0.293, 0.296]}, t_max=5000, realizations=80_000)
    busy = run.kernel_seconds / (2 * run.seconds)
    print(f"A sweep of {run.seconds:.0f} s: 2 workers spend {busy:.1%} of it in kernels")
    print(f"Its unchanged rerun: {run.rerun_seconds:.1f} s")
    print(f"Dask's CPU time for each task: {1e3 * scheduler_seconds_per_task():.1f} ms")


def _grow(*sizes: tuple[int, int]) -> None:
    """Time a sweep of the first (points, realizations), and then of the second, in turns."""

    def run(points: int, realizations: int) -> Run:
        grid = {"w": {"start": 0.1, "stop": 0.3, "num": points}}
        return _run_sweep(grid=grid, t_max=20, realizations=realizations)

    small, large = zip(*([run(*size) for size in sizes] for _ in range(_ROUNDS)), strict=True)
    names = (f"{points:,} × {realizations:,}" for points, realizations in sizes)
    header("Points × realizations", *names, "Ratio")
    for field, label in (
        ("seconds", "Time (s)"),
        ("rerun_seconds", "Unchanged rerun (s)"),
        ("driver_megabytes", "Driver memory (MB)"),
        ("files", "Files and folders"),
    ):
        first, second = ([getattr(run, field) for run in runs] for runs in (small, large))
        row(label, f"{fmean(first):,.0f}", f"{fmean(second):,.0f}", ratio(second, first))
    print()


def large_sweeps() -> None:
    _grow((1000, 100), (10_000, 100))
    _grow((1, 10**5), (1, 10**7))
