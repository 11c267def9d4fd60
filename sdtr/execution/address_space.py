"""The limit that `ulimit -v` and Grid Engine's h_vmem set on each process.

It counts memory that is only reserved, and whichever library meets it blames something else.
"""

import ctypes
import os
import re
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdtr.errors import InputError, LimitError, SdtrError

_LARGEST_MAPPING_BYTES = 3 * 10**8  # a request that fails adds nothing to the peak
_M_ARENA_MAX = -8  # of glibc's malloc.h
_ADVICE = "raise `ulimit -v`, or the memory of its batch job"


def _limit() -> int | None:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return None if limit == resource.RLIM_INFINITY else limit


def _peak() -> int:
    with suppress(OSError):
        if found := re.search(rb"VmPeak:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return int(found[1]) * 1024
    return 0


def reserve_little() -> None:
    """Under a limit, keep OpenBLAS and malloc from reserving memory for every core of the node.

    Call this before NumPy is imported.
    """
    if _limit() is not None:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if "MALLOC_ARENA_MAX" not in os.environ:
            os.environ["MALLOC_ARENA_MAX"] = "1"  # which only new processes read
            with suppress(AttributeError):  # another C library
                ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _short_message(error: BaseException) -> str:
    if isinstance(error, SdtrError):
        return str(error)
    while isinstance(error, ImportError) and error.__context__:
        error = error.__context__
    return f"{type(error).__name__}: {error}".removesuffix(": ")


@contextmanager
def naming_the_limit(unless: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Name the limit in any failure of a process that has come close to it."""
    try:
        yield
    except Exception as error:
        limit = _limit()
        if limit is None or isinstance(error, (InputError, *unless)) or _ADVICE in str(error):
            raise
        if not isinstance(error, MemoryError) and _peak() + _LARGEST_MAPPING_BYTES < limit:
            raise
        raise LimitError(
            f"{_short_message(error)}. This process has nearly used up its {limit / 1e6:,.0f} MB "
            f"of address space: {_ADVICE}"
        ) from error
