"""Processes beside the driver for fits and figures, which would take turns on its one core."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from pathlib import Path

from sdtr.errors import SdtrError
from sdtr.execution.machine import available_cores, memory_quota
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.pipeline import jobs
from sdtr.pipeline.catalogue import Catalogue
from sdtr.pipeline.config import Config
from sdtr.pipeline.recipes import Analysing, Measuring, Showing

MOST_HELPERS = 4  # the driver often runs on a login node, which others use too
_QUOTA_BYTES_EACH = 10**9
_config: Config  # in a helper


def helper_count(cluster: ClusterSettings) -> int:
    """Return how many fits and figures may run at once on this machine."""
    limits = [MOST_HELPERS, available_cores()]
    if cluster.kind == "local" and cluster.workers:
        limits.append(cluster.workers)
    if (quota := memory_quota()) is not None:
        limits.append(quota // _QUOTA_BYTES_EACH)
    return max(1, min(limits))


def _start(config: Config, lifeline: Connection, driver: Connection) -> None:
    """Prepare a helper, which ends when the driver lets go of the lifeline or dies."""

    def end_with_the_driver() -> None:
        wait([lifeline])
        os._exit(0)

    global _config
    _config = config
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    driver.close()
    threading.Thread(target=end_with_the_driver, daemon=True).start()


@cache
def _catalogue() -> Catalogue:
    return Catalogue(_config)


def _derive(output: Path) -> list[str]:
    try:
        step = _catalogue().maker(output)
        assert not isinstance(step, Measuring)
        return jobs.derive(step)
    finally:
        with suppress(OSError, AttributeError):  # what a user's function printed
            sys.stdout.flush()


class Helpers:
    """Forked processes for fits and figures, which share the driver's imports and config.

    Make them before the driver starts any thread or runs a user's file. A fork copies no thread,
    so a helper would wait for ever on any that the file had started, as Dask and zarr do.
    """

    def __init__(self, count: int, config: Config) -> None:
        context = multiprocessing.get_context("fork")
        lifeline, self._own_end = context.Pipe(duplex=False)
        with lifeline:
            self._pool = ProcessPoolExecutor(
                count, context, _start, (config, lifeline, self._own_end)
            )
            self._pool.submit(int)  # the first task forks them all

    def derive(self, step: Analysing | Showing) -> list[str]:
        try:
            return self._pool.submit(_derive, step.outputs[0]).result()
        except BrokenProcessPool:
            raise SdtrError(
                "a process that fits and draws has died, perhaps for lack of memory: run again, "
                "with --workers 1 if it recurs"
            ) from None

    def stop(self) -> None:
        self._own_end.close()

    def close(self) -> None:
        self.stop()
        self._pool.shutdown(cancel_futures=True)
