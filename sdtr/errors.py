"""What sdtr tells the user: notices on the terminal, and failures that need no traceback."""

import errno
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_SHORTAGES = {errno.ENOMEM, errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.EAGAIN}
_SHORTAGES |= {errno.EIO, errno.ESTALE}


class SdtrError(Exception):
    """Base of every error that sdtr raises on purpose."""

    exit_status = 1


class InputError(SdtrError, ValueError):
    """A parameter, option or file that cannot be used."""

    exit_status = 2


class LimitError(SdtrError):
    """A realization outgrew the memory limit."""


class StoreError(SdtrError):
    """Results cannot be written, or what was written is damaged."""


class ClusterError(SdtrError):
    """Workers cannot be started, reached or trusted."""


def why_unreadable(path: Path, error: OSError) -> str:
    """Say why a file cannot be read. The system says "No such file" of a link in plain view."""
    if isinstance(error, FileNotFoundError):
        for place in (path, *path.parents):
            if place.is_symlink() and not place.exists():
                return f"{place} is a link to {place.readlink()}, which does not exist"
    return os.strerror(error.errno) if error.errno else str(error)


class FunctionError(InputError):
    """A user's own code has failed. The message names its file and line."""


def is_machine_failure(error: BaseException) -> bool:
    """Say whether an error is due to the machine, as a lack of memory is, and not to the data.

    It must fail the whole step, since a point's status is stored and never tried again.
    """
    if isinstance(error, FunctionError) and error.__cause__:
        return is_machine_failure(error.__cause__)
    if isinstance(error, OSError):
        return error.errno in _SHORTAGES
    return isinstance(error, MemoryError | ImportError)


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone; the work goes on
        print(message, file=sys.stderr, flush=True)


@cache
def say_once(message: str) -> None:
    say(message)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 job" and "2 jobs"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
