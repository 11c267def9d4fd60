"""The progress of a run and its ETA, as a bar or plain lines, and in a status file."""

import bisect
import json
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column

from sdtr.errors import StoreError, say
from sdtr.execution.dispatcher import Backlog, Load
from sdtr.store.files import write_text

_COST_UNCERTAINTY = 2.0  # nominal costs are right within this factor
_PRIOR_SECONDS = 2.0  # the weight of a nominal rate against a measured one
_WARMING_SECONDS = 40.0

_SECONDS_BETWEEN_UPDATES = 1.0
_SECONDS_BEFORE_FIRST_LINE = 2.0
_SECONDS_BETWEEN_LINES = (10.0, 60.0)  # in a short run and in a long one
_LONG_TASK_SECONDS = 30.0
_LABELS_SHOWN = 2


class Eta(NamedTuple):
    fraction: float
    seconds_left: float | None  # None while there is no worker, or nothing is known of the cost
    is_lower_bound: bool  # a plan without a cost may yet ask for more
    simulated: int
    labels: list[str]  # of what is under way


class EtaEstimator:
    """The source of the ETA. Plans and steps enter from any thread, and one thread asks."""

    def __init__(self) -> None:
        self._plan_costs: dict[str, float] = {}
        self._step_costs: dict[str, float] = {}
        self._backlogs: list[Backlog] = []
        self._open_plans: set[Backlog] = set()
        self._open_steps: set[str] = set()
        self._steps_lock = threading.Lock()
        self._whole_cost = self._shared = 0.0
        self._steps_seconds = self._steps_nominal = 0.0  # of those that are done
        self._history: list[tuple[float, float]] = []  # the clock, and CPU seconds done by then

    def expect(
        self, plans: Mapping[str, float], steps: Mapping[str, float], shared: float = 0
    ) -> None:
        self._whole_cost += sum(plans.values()) - shared
        self._shared += shared
        self._plan_costs |= plans
        self._step_costs |= steps

    @contextmanager
    def plan(self, backlog: Backlog) -> Iterator[None]:
        self._backlogs.append(backlog)
        self._open_plans.add(backlog)
        try:
            yield
        finally:
            self._open_plans.discard(backlog)
            self._plan_costs.pop(backlog.label, None)

    @contextmanager
    def step(self, label: str, lanes: int = 1) -> Iterator[None]:
        """Time a step that runs in one of so many lanes side by side."""
        began = time.monotonic()
        self._open_steps.add(label)
        try:
            yield
        finally:
            with self._steps_lock:
                self._open_steps.discard(label)
                self._steps_seconds += (time.monotonic() - began) / lanes
                self._steps_nominal += self._step_costs.pop(label, 0)

    def estimate(self, now: float, slots: int) -> Eta:
        backlogs, costs = self._backlogs.copy(), self._plan_costs.copy()
        under_way = [backlog for backlog in backlogs if backlog in self._open_plans]
        done = sum(backlog.seconds for backlog in backlogs)
        slowness = _ratio(done, sum(backlog.nominal_seconds for backlog in backlogs))
        has_no_cost = [backlog for backlog in under_way if backlog.label not in costs]
        left = sum(_seconds_left(b, slowness * costs.pop(b.label, 0)) for b in under_way)
        left += slowness * sum(costs.values())
        if not has_no_cost and self._shared:
            # Each plan's cost includes the searches that it shares; the whole cost does not.
            asked = sum(backlog.seconds_left for backlog in under_way)
            left = max(asked, left / 4, min(left, slowness * self._whole_cost - done))

        steps_left = sum(self._step_costs.copy().values())
        steps_seconds = _ratio(self._steps_seconds, self._steps_nominal) * steps_left
        all_done = done + self._steps_nominal
        is_unknown = not slots or (not done and bool(has_no_cost))
        # Most steps hide behind the simulations, but the last ones follow them.
        shorter, longer = sorted((self._clock_seconds(now, done, left, slots or 1), steps_seconds))
        return Eta(
            all_done / (all_done + left + steps_left + 1e-9),
            None if is_unknown else longer + shorter / 4,
            any(backlog.is_steered for backlog in has_no_cost),
            sum(backlog.simulated for backlog in backlogs),
            [backlog.label for backlog in under_way] + sorted(self._open_steps.copy()),
        )

    def _clock_seconds(self, now: float, done: float, left: float, slots: int) -> float:
        """Turn CPU seconds into time on the clock, at the pace of the later half of the run.

        That leaves out the wait for workers.
        """
        history = self._history
        if done > (history[-1][1] if history else 0):
            history.append((now, done))
        if len(history) < 2:
            return left / slots
        middle = bisect.bisect(history, ((history[0][0] + history[-1][0]) / 2,))
        (began, before), (ended, after) = history[max(0, middle - 1)], history[-1]
        # The first tasks are slow, so at first the pace leans on that of busy slots.
        prior = max(0.0, _WARMING_SECONDS - (ended - history[0][0])) / 8
        pace = (ended - began + prior) / (after - before + prior * slots)
        seconds = left * max(pace, 1 / slots)
        return max(seconds - (now - ended), seconds / 2)  # running tasks are partly done


def _ratio(measured: float, nominal: float) -> float:
    return (measured + _PRIOR_SECONDS) / (nominal + _PRIOR_SECONDS)


def _seconds_left(backlog: Backlog, cost: float) -> float:
    """Return the CPU seconds that a plan still needs.

    What it has asked for is timed. The cost stands in for what it has yet to ask for, and counts
    for less as the plan comes within the cost's own error of it.
    """
    asked = backlog.seconds_left
    if cost and not backlog.seconds:
        return max(0.0, cost - backlog.read_seconds)
    if not backlog.is_steered:
        return asked
    covered = max(backlog.seconds, backlog.read_seconds) + asked
    return asked + max(0.0, cost - _COST_UNCERTAINTY * covered)


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=min(math.ceil(seconds), 10**12))


def _names(labels: list[str]) -> str:
    more = len(labels) - _LABELS_SHOWN
    return ", ".join(labels[:_LABELS_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _line(estimate: Eta, load: Load, elapsed: float) -> str:
    """Return a line of progress.

    In a long realization, its clock and tasks are the sign of life.
    """
    eta = "unknown" if estimate.seconds_left is None else _clock(max(1, estimate.seconds_left))
    if estimate.is_lower_bound:
        eta = f"at least {eta}"
    parts = [
        f"{min(estimate.fraction, 0.99):.0%} after {_clock(elapsed)}",
        f"ETA {eta}",
        f"{estimate.simulated:,} realizations simulated",
    ]
    if load.slots and load.tasks:
        parts.append(f"{min(load.tasks, load.slots):,} of {load.slots:,} slots busy")
        if load.oldest_seconds > _LONG_TASK_SECONDS:
            parts.append(f"one task for {_clock(load.oldest_seconds)}")
    elif load.tasks:
        parts.append("waiting for workers")
    return ", ".join(parts) + (f" ({_names(estimate.labels)})" if estimate.labels else "")


class Reporter:
    def __init__(self, status_file: Path | None = None, quiet: bool = False) -> None:
        self.eta = EtaEstimator()
        self._status_file, self._quiet = status_file, quiet
        self._began = time.monotonic()
        self._next_update = self._began + _SECONDS_BETWEEN_UPDATES
        self._next_line = self._began + _SECONDS_BEFORE_FIRST_LINE
        self._has_logged = self._is_in_notebook = False
        self._bar: Progress | None = None

    def update(self, load: Load) -> None:
        now = time.monotonic()
        if self._quiet or now < self._next_update:
            return
        self._next_update, elapsed = now + _SECONDS_BETWEEN_UPDATES, now - self._began
        estimate = self.eta.estimate(now, load.slots if load.tasks else max(1, load.slots))
        text = _line(estimate, load, elapsed)
        if sys.stderr and sys.stderr.isatty():
            self._draw(estimate.fraction, text)
        elif "ipykernel" in sys.modules:  # a notebook is no terminal, but honours a return
            self._is_in_notebook = True
            print(f"\r{'█' * int(10 * estimate.fraction):░<10} {text:110}", end="", file=sys.stderr)
        elif now >= self._next_line:
            shortest, longest = _SECONDS_BETWEEN_LINES
            self._next_line = now + min(max(shortest, elapsed / 60), longest)
            self._has_logged = True
            say(text)
        if self._status_file:
            status = {
                "label": _names(estimate.labels),
                "fraction": estimate.fraction,
                "seconds_left": estimate.seconds_left,
                "text": text,
            }
            with suppress(StoreError):
                write_text(self._status_file, json.dumps(status))

    def _draw(self, fraction: float, text: str) -> None:
        with suppress(OSError):
            if self._bar is None:
                one_line = Column(no_wrap=True, overflow="ellipsis", ratio=1)
                self._bar = Progress(
                    BarColumn(10),
                    TextColumn("{task.description}", markup=False, table_column=one_line),
                    console=Console(stderr=True),
                    auto_refresh=False,
                    transient=True,
                    redirect_stdout=False,
                    expand=True,
                )
                self._bar.add_task(text, total=1)
                self._bar.start()
            task = self._bar.task_ids[0]
            self._bar.update(task, completed=fraction, description=text, refresh=True)

    def close(self) -> None:
        if self._is_in_notebook:
            print(f"\r{'':121}", end="\r", file=sys.stderr)
        if self._has_logged:
            say(f"ended after {_clock(time.monotonic() - self._began)}")
        with suppress(OSError):
            if self._bar:
                self._bar.stop()
        with suppress(OSError):
            if self._status_file:
                self._status_file.unlink()
