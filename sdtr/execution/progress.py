"""Progress on stderr: a bar on a terminal, otherwise a plain line now and then."""

import json
import sys
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TextColumn

from sdtr.errors import StoreError
from sdtr.execution.outlook import Outlook
from sdtr.store.files import write_text

_SECONDS_BEFORE_SHOWING = 1.0
_SECONDS_BETWEEN_LINES = 10.0


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone; the work goes on
        print(message, file=sys.stderr, flush=True)


class Reporter:
    def __init__(self, status_file: Path | None = None, quiet: bool = False) -> None:
        self._label, self._status_file, self._quiet = "", status_file, quiet
        self.outlook = Outlook()
        self._next_update = time.monotonic() + _SECONDS_BEFORE_SHOWING
        self._next_line = self._next_update + _SECONDS_BEFORE_SHOWING
        self._bar: Progress | None = None

    def update(self, running: int, slots: int) -> None:
        now, backlogs = time.monotonic(), self.outlook.backlogs
        if self._quiet or now < self._next_update or not running:
            return
        self._next_update = now + 0.5
        self._label = backlogs[-1].label
        simulated, done = sum(b.simulated for b in backlogs), sum(b.seconds for b in backlogs)
        left = sum(backlog.seconds_left for backlog in backlogs)
        fraction, seconds_left = done / (done + left + 1e-9), left / slots
        eta = timedelta(seconds=round(seconds_left))
        text = f"{fraction:.0%}, {simulated:,} realizations simulated, ETA {eta}"
        if sys.stderr.isatty():
            self._draw(fraction, text)
        elif now >= self._next_line:
            self._next_line = now + _SECONDS_BETWEEN_LINES
            say(f"{self._label}: {text}")
        if self._status_file:
            status = {"label": self._label, "fraction": fraction, "seconds_left": seconds_left}
            with suppress(StoreError):
                write_text(self._status_file, json.dumps(status))

    def _draw(self, fraction: float, text: str) -> None:
        if self._bar is None:
            columns = (
                TextColumn("{task.description}"),
                BarColumn(),
                TextColumn("{task.fields[text]}"),
            )
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar.add_task(escape(self._label), total=1, text=text)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=fraction, text=text)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        if self._status_file:
            self._status_file.unlink(missing_ok=True)
