"""What the two engines share on the Python side: time-boxed runs, growth and blank frames."""

import math
import time
from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from sdtr.engines.accumulate import Sums
from sdtr.engines.capacity import FINE, Capacity, Workspace
from sdtr.engines.census import new_census
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.engines.jit import Record
from sdtr.engines.medium import mark_empty, new_medium
from sdtr.engines.tally import Tally, empty_tally
from sdtr.errors import LimitError

_WORK_PER_CALL = 1_000_000  # some 20 ms: how often the clock, and Ctrl-C, get a look
_MOST_OUTCOMES = 1 << 20


class Engine(ABC, Generic[Workspace]):
    def __init__(self, experiment: Experiment, capacity: Capacity[Workspace]) -> None:
        self.experiment, self.capacity = experiment, capacity
        self.medium, self.census = new_medium(experiment.model), new_census(experiment)
        self.kernel_seconds = 0.0

    @abstractmethod
    def _call_kernel(self, total: Sums, start: int, stop: int, work_limit: int) -> tuple[int, int]:
        """The next realization to run, and FINE or the buffer that was full."""

    @abstractmethod
    def snapshots(self, wanted: Snapshots) -> Tally:
        """`cells` and `signal`, over [time, y, x], on a square centred on the origin."""

    def run(self, start: int, stop: int, seconds: float = math.inf) -> tuple[int, Tally]:
        """Run realizations from `start`, at least one, until `stop` or the time is up.

        Returns the first realization not run, and the sums over those that were.
        """
        if self.experiment.per_realization and math.isfinite(seconds):
            stop = min(stop, start + _MOST_OUTCOMES)
        tally = empty_tally(self.experiment, stop - start)
        total = Sums(**tally, first=start, tick=self.experiment.tick)
        self._call_kernel(total, start, start, 0)  # compiles, outside the measured time
        reached, began = start, time.perf_counter()
        while reached < stop and (reached == start or time.perf_counter() - began < seconds):
            work_limit = int(total.totals[0]) + _WORK_PER_CALL
            reached, status = self._call_kernel(total, reached, stop, work_limit)
            if status != FINE:
                self.capacity.make_room(status)
        self.kernel_seconds += time.perf_counter() - began
        tally["outcomes"] = tally["outcomes"][: reached - start]
        return reached, tally

    def _blank_frames(self, wanted: Snapshots, reach: int, stream: Record) -> Tally:
        """Frames of the medium before the epidemic."""
        count, side = len(wanted.times), 2 * reach + 1
        needed = count * side * side * (5 if wanted.signal else 1)
        if needed > self.capacity.limit:
            raise LimitError(
                f"{count} snapshots of {side} x {side} sites need {needed / 1e6:,.0f} MB, above "
                "the memory limit: ask for fewer or earlier times, or raise memory_limit"
            )
        blank = np.zeros((side, side), np.uint8)
        if self.medium.has_gaps:
            mark_empty(self.medium, stream, blank)
        return {
            "cells": np.repeat(blank[None], count, axis=0),
            "signal": np.zeros((count if wanted.signal else 0, side, side), np.float32),
        }
