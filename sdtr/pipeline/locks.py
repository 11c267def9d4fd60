"""Locks that the operating system releases when their holder dies, however it dies.

Each is taken twice. A POSIX record lock is what GPFS, Lustre and NFS share between machines.
`flock` is local to a machine on some of them, but it is what earlier versions of sdtr look for.
The two are on different files, because NFS makes one out of the other and they would collide.
"""

import errno
import fcntl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

from sdtr.errors import InputError, say
from sdtr.store.files import write_errors
from sdtr.store.layout import HERE, Folder

_PATIENCE_SECONDS = 1.0  # `sdtr status` holds the run's lock for an instant
_SECONDS_OF_FRESH_PROGRESS = 60.0


@dataclass
class _Held:
    mode: int
    files: ExitStack
    holders: int = 0


# A POSIX lock belongs to the whole process, and goes when any descriptor of its file is closed.
# So a file that is locked is never opened again, and the holders in this process are counted here.
_held: dict[Path, _Held] = {}
_guard = threading.Lock()


def _files(path: Path) -> list[tuple[Path, Callable[[IO[str], int], Any]]]:
    return [(path.with_suffix(".posix-lock"), fcntl.lockf), (path, fcntl.flock)]


def _is_taken(error: OSError) -> bool:
    return error.errno in {errno.EAGAIN, errno.EACCES}


@cache
def _warn_of_no_locks(folder: Path, reason: str | None) -> None:
    say(
        f"warning: files in {folder} cannot be locked ({reason}). "
        "Start no second run, and no `sdtr gc`, while a run is at work there"
    )


def _take(path: Path, mode: int) -> bool:
    if path not in _held:
        with ExitStack() as files:
            for name, lock in _files(path):
                with write_errors(name):
                    file = files.enter_context(name.open("a+"))
                try:
                    lock(file, mode | fcntl.LOCK_NB)
                except OSError as error:
                    if _is_taken(error):
                        return False
                    if name != path:  # flock is only for earlier versions
                        _warn_of_no_locks(path.parent, error.strerror)
            _held[path] = _Held(mode, files.pop_all())
    elif fcntl.LOCK_EX in {mode, _held[path].mode}:
        return False
    _held[path].holders += 1
    return True


@contextmanager
def _locked(folder: Folder, name: str, mode: int, refusal: str) -> Iterator[None]:
    with write_errors(folder.root / name):
        folder.root.mkdir(parents=True, exist_ok=True)
    path, deadline = folder.root.resolve() / name, time.monotonic() + _PATIENCE_SECONDS
    while True:
        with _guard:
            if _take(path, mode):
                break
        if time.monotonic() >= deadline:
            raise InputError(refusal)
        time.sleep(0.05)
    try:
        yield
    finally:
        with _guard:
            _held[path].holders -= 1
            if not _held[path].holders:
                _held.pop(path).files.close()


@contextmanager
def one_run(folder: Folder = HERE) -> Iterator[None]:
    refusal = "another sdtr run is using this folder: wait for it, or see `sdtr status`"
    with _locked(folder, ".run.lock", fcntl.LOCK_EX, refusal), using_store(folder):
        yield


@contextmanager
def using_store(folder: Folder = HERE) -> Iterator[None]:
    with _locked(folder, ".store.lock", fcntl.LOCK_SH, "`sdtr gc` is at work here: wait for it"):
        yield


@contextmanager
def store_alone() -> Iterator[None]:
    with _locked(
        HERE, ".store.lock", fcntl.LOCK_EX, "another sdtr command is using the store: wait for it"
    ):
        yield


def _shows_progress() -> bool:
    """Say whether a run has just written its status, the only sign of it if there are no locks."""
    with suppress(OSError):
        return time.time() < HERE.progress.stat().st_mtime + _SECONDS_OF_FRESH_PROGRESS
    return False


def is_running() -> bool:
    path = HERE.root.resolve() / ".run.lock"
    with _guard:
        if path in _held:
            return True
        for name, lock in _files(path):
            with suppress(OSError), name.open() as file:
                try:
                    lock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except OSError as error:
                    if _is_taken(error) or (name != path and _shows_progress()):
                        return True
    return False
