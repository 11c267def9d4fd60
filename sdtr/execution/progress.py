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
from sdtr.store.files import write_text

_SECONDS_BEFORE_SHOWING = 1.0
_SECONDS_BETWEEN_LINES = 10.0


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone; the work goes on
        print(message, file=sys.stderr, flush=True)


class Reporter:
    def __init__(self, label: str, status_file: Path | None = None, quiet: bool = False) -> None:
        self._label, self._status_file, self._quiet = label, status_file, quiet
        self._next_update = time.monotonic() + _SECONDS_BEFORE_SHOWING
        self._next_line = self._next_update + _SECONDS_BEFORE_SHOWING
        self._bar: Progress | None = None

    def is_due(self) -> bool:
        return not self._quiet and time.monotonic() >= self._next_update

    def update(self, simulated: int, fraction: float, seconds_left: float) -> None:
        now = time.monotonic()
        self._next_update = now + 0.5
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
