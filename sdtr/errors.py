"""Failures that the command line reports in one message, without a traceback."""

import os
from pathlib import Path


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
