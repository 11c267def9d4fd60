"""Put the dates of up-to-date outputs in order, for Snakemake's sake alone.

It runs a job again whose input is dated after its output, and fails one whose input is dated in
the future. Marking inputs `ancient` cures only the first, and makes it overlook jobs that are due.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from sdtr.pipeline.recipes import Step
from sdtr.store.layout import Folder


def file_system_time(folder: Folder) -> int:
    """Return the nanoseconds on the file system's clock, which may not be this machine's."""
    with suppress(OSError):
        folder.logs.mkdir(exist_ok=True)
        os.utime(folder.logs)
        return folder.logs.stat().st_mtime_ns
    return time.time_ns()


def _dated(path: Path) -> set[Path]:
    """Return the files whose dates Snakemake takes for that of an input or output."""
    marker = path / ".snakemake_timestamp"
    content = (marker if marker.exists() else path).resolve()
    return {content, path} if path.is_symlink() else {content}


def date_in_order(step: Step, now: int) -> None:
    """Date a step's outputs between its inputs and now. Inputs must have been dated first."""
    dates = (file.lstat().st_mtime_ns for path in step.inputs for file in _dated(path))
    earliest = max(dates, default=0)
    for file in (file for path in step.outputs for file in _dated(path)):
        date = file.lstat().st_mtime_ns
        if (wanted := max(earliest, min(date, now))) != date:
            with suppress(OSError):  # at worst the job runs again
                os.utime(file, ns=(wanted, wanted), follow_symlinks=False)
