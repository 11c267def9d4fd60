"""Preloaded by local workers."""

import gc
import signal
from typing import Any


def dask_setup(worker: Any) -> None:
    gc.set_threshold(50_000)  # Numba loads and compiles sooner with fewer collections
    # Ctrl-C reaches the whole process group; the run stops its workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
