"""Numba's options in one place."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from sdtr.resources import source_hash

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]
Record = Any  # one element of a structured array: mutable scalars that kernels share

# Numba tests every signed index for wrap-around; `array[unsigned(i)]` skips the test.
unsigned: Any = np.uint64
signed: Any = np.int64


def new_record(*integer_fields: str) -> Record:
    return np.zeros(1, [(name, np.int64) for name in integer_fields])[0]


@cache
def _cache_folder() -> Path | None:
    """A private, writable folder named after the kernels' source.

    Numba's own staleness test looks at one file, and misses edits to the functions it calls.
    """
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    fallback = Path(tempfile.gettempdir()) / f"sdtr-{os.getuid()}"
    for root in [*chosen, user_cache_path("sdtr"), fallback]:
        folder = root / f"kernels-{source_hash('engines')}"
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root == fallback and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _compile(function: Function, **options: Any) -> Function:
    # Without Numba's runtime a kernel cannot allocate, and so counts no references.
    return cast(Function, numba.njit(_nrt=False, error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """An entry point: called from Python, without the GIL, cached on disk."""
    folder, previous = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return _compile(function, nogil=True, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = previous


_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """A piece of a kernel, merged into its callers."""
    return _compile(function, forceinline=True, **_INNER)


def routine(function: Function) -> Function:
    """A piece of a kernel that is long or seldom run, and may stay a function."""
    return _compile(function, **_INNER)


def reduction(function: Function) -> Function:
    """A routine whose floating-point sums may be regrouped into vector lanes."""
    return _compile(function, fastmath={"reassoc"}, **_INNER)
