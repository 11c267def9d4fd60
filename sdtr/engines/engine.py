"""What the two engines share on the Python side: time-boxed runs, growth and blank frames."""

import math
import time
from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from sdtr.engines.accumulate import Sums
from sdtr.engines.capacity import FINE, STOPPED, Capacity, Workspace
from sdtr.engines.census import new_census
from sdtr.engines.cost import work_within
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.engines.jit import Record
from sdtr.engines.stopper import Stopper
from sdtr.engines.substrate import mark_empty, new_substrate
from sdtr.engines.tally import Tally, empty_tally
from sdtr.errors import LimitError

_SECONDS_PER_CALL = 0.03  # how often the clock gets a look
_MOST_OUTCOMES = 1 << 20


class Engine(ABC, Generic[Workspace]):
    def __init__(
        self, experiment: Experiment, capacity: Capacity[Workspace], stopper: Stopper
    ) -> None:
        self.experiment, self.capacity, self.stopper = experiment, capacity, stopper
        self.substrate = new_substrate(experiment.model)
        self.census = new_census(experiment, stopper)
        self.kernel_seconds = 0.0  # CPU time of the calling thread

    @abstractmethod
    def _call_kernel(self, total: Sums, start: int, stop: int, work_limit: int) -> tuple[int, int]:
        """Run the kernel, and return the next realization to run and a status."""

    @abstractmethod
    def _frames(self, wanted: Snapshots) -> Tally:
        """Return the frames of the realization that has just been run."""

    def snapshots(self, wanted: Snapshots) -> Tally:
        """Return `cells` and `signal` over [time, y, x], or in a tissue [time, z, y, x].

        They cover a square or a cube that is centred on the origin.
        """
        self.run(wanted.realization, wanted.realization + 1)
        began = time.thread_time()
        frames = self._frames(wanted)
        self.kernel_seconds += time.thread_time() - began
        return frames

    def run(self, start: int, stop: int, seconds: float = math.inf) -> tuple[int, Tally]:
        """Run realizations from `start` until `stop`, until the CPU time is up, or until stopped.

        Returns the first realization not run, and the sums over those that were. That is at
        least one, or else Stopped is raised.
        """
        self.stopper.check()
        if self.experiment.per_realization and math.isfinite(seconds):
            stop = min(stop, start + _MOST_OUTCOMES)
        tally = empty_tally(self.experiment, stop - start)
        total = Sums(start, self.experiment.tick, **tally)
        self._call_kernel(total, start, start, 0)  # compiles, outside the measured time
        reached, began = start, time.thread_time()
        while reached < stop and (reached == start or time.thread_time() - began < seconds):
            work_limit = int(total.totals[0]) + work_within(self.experiment, _SECONDS_PER_CALL)
            reached, status = self._call_kernel(total, reached, stop, work_limit)
            if status == STOPPED:
                break
            if status != FINE:
                self.capacity.make_room(status)
        self.kernel_seconds += time.thread_time() - began
        if reached == start:
            self.stopper.check()
        if "outcomes" in tally:
            tally["outcomes"] = tally["outcomes"][: reached - start]
        return reached, tally

    def _blank_frames(self, wanted: Snapshots, reach: int, stream: Record) -> Tally:
        """Return frames of the substrate before the epidemic."""
        count, side = len(wanted.times), 2 * reach + 1
        shape = (side,) * self.experiment.model.dimension
        needed = count * math.prod(shape) * (5 if wanted.signal else 1)
        if needed > self.capacity.limit:
            raise LimitError(
                f"{count} snapshots of {' x '.join(map(str, shape))} sites need "
                f"{needed / 1e6:,.0f} MB, above the memory limit: ask for fewer or earlier "
                "times, or raise memory_limit"
            )
        blank = np.zeros(shape, np.uint8)
        if self.substrate.has_gaps:
            mark_empty(self.substrate, stream, blank.reshape(-1, side, side))
        return {
            "cells": np.repeat(blank[None], count, axis=0),
            "signal": np.zeros((count if wanted.signal else 0, *shape), np.float32),
        }
