"""Preloaded by local workers, so that one compiles a kernel and the others find it in the cache."""

import fcntl
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from numba.core import event, registry


class _Turns(event.Listener):  # type: ignore[misc]
    """Extends Numba's compiler lock, under which it also reads the cache, to other processes."""

    def __init__(self, file: IO[str]) -> None:
        self._file, self._guard, self._depth = file, threading.RLock(), 0

    def on_start(self, event: object) -> None:
        self._guard.acquire()
        self._depth += 1
        if self._depth == 1:
            with suppress(OSError):  # without locks, each compiles for itself
                fcntl.flock(self._file, fcntl.LOCK_EX)

    def on_end(self, event: object) -> None:
        self._depth -= 1
        if not self._depth:
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)
        self._guard.release()


def dask_setup(worker: Any) -> None:
    registry.cpu_target.target_context.refresh()  # most of a first load, and it needs no turn
    shared = Path(worker.local_directory).parent
    event.register("numba:compiler_lock", _Turns((shared / "compiler.lock").open("a")))
