"""One line of progress for a whole run: a bar on a terminal, otherwise a plain line now and then,
and the same text in a status file."""

import json
import math
import sys
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column

from sdtr.errors import StoreError
from sdtr.execution.outlook import Estimate, Outlook
from sdtr.store.files import write_text

_SECONDS_BETWEEN_UPDATES = 1.0
_SECONDS_BEFORE_FIRST_LINE = 2.0
_SECONDS_BETWEEN_LINES = (10.0, 60.0)  # in a short run and in a long one
_LONG_TASK_SECONDS = 30.0
_LABELS_SHOWN = 2


class Load(NamedTuple):
    """What the pool is doing."""

    tasks: int
    slots: int
    oldest_seconds: float


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone; the work goes on
        print(message, file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 job" and "2 jobs"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=min(math.ceil(seconds), 10**12))


def _names(labels: list[str]) -> str:
    more = len(labels) - _LABELS_SHOWN
    return ", ".join(labels[:_LABELS_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _line(estimate: Estimate, load: Load, elapsed: float) -> str:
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
        self.outlook = Outlook()
        self._status_file, self._quiet = status_file, quiet
        self._began = time.monotonic()
        self._next_update = self._began + _SECONDS_BETWEEN_UPDATES
        self._next_line = self._began + _SECONDS_BEFORE_FIRST_LINE
        self._has_logged = False
        self._bar: Progress | None = None

    def update(self, load: Load) -> None:
        now = time.monotonic()
        if self._quiet or now < self._next_update:
            return
        self._next_update, elapsed = now + _SECONDS_BETWEEN_UPDATES, now - self._began
        estimate = self.outlook.estimate(now, load.slots if load.tasks else max(1, load.slots))
        text = _line(estimate, load, elapsed)
        if sys.stderr and sys.stderr.isatty():
            self._draw(estimate.fraction, text)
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
        if self._has_logged:
            say(f"ended after {_clock(time.monotonic() - self._began)}")
        with suppress(OSError):
            if self._bar:
                self._bar.stop()
        with suppress(OSError):
            if self._status_file:
                self._status_file.unlink()
