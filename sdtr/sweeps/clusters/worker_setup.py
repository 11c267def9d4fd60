"""Preloaded by local workers."""

import signal
from typing import Any


def dask_setup(worker: Any) -> None:
    """Ctrl-C reaches the whole process group; the run stops its workers itself."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
