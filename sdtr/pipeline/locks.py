"""Locks that the operating system releases when their holder dies, however it dies."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sdtr.errors import InputError, StoreError
from sdtr.pipeline.layout import RESULTS
from sdtr.store.files import write_errors

_PATIENCE_SECONDS = 1.0  # `sdtr status` holds the run's lock for an instant


@contextmanager
def _locked(
    name: str, mode: int, refusal: str, patience: float = _PATIENCE_SECONDS
) -> Iterator[None]:
    path = RESULTS / name
    with write_errors(path):
        RESULTS.mkdir(exist_ok=True)
        file = path.open("a+")
    with file:
        deadline = time.monotonic() + patience
        while True:
            try:
                fcntl.flock(file, mode | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise InputError(refusal) from None
                time.sleep(0.05)
            except OSError as error:
                raise StoreError(
                    f"cannot lock {path}: {error.strerror}. Use a file system that has locks"
                ) from None
        yield


@contextmanager
def one_run() -> Iterator[None]:
    refusal = "another sdtr run is using this folder: wait for it, or see `sdtr status`"
    with _locked(".run.lock", fcntl.LOCK_EX, refusal), using_store():
        yield


@contextmanager
def using_store() -> Iterator[None]:
    with _locked(".store.lock", fcntl.LOCK_SH, "`sdtr gc` is at work here: wait for it"):
        yield


@contextmanager
def store_alone() -> Iterator[None]:
    with _locked(
        ".store.lock", fcntl.LOCK_EX, "another sdtr command is using the store: wait for it"
    ):
        yield


def is_running() -> bool:
    try:
        with (RESULTS / ".run.lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
