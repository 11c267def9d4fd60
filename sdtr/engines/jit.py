"""Numba's options in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from sdtr.engines.cache import KernelCache
from sdtr.engines.pieces import new_piece

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]
Record = Any  # one element of a structured array: mutable scalars that kernels share

# Numba tests every signed index for wrap-around; `array[unsigned(i)]` skips the test.
unsigned: Any = np.uint64
signed: Any = np.int64
# Without Numba's runtime a kernel cannot allocate, and so counts no references.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def new_record(*integer_fields: str) -> Record:
    return np.zeros(1, [(name, np.int64) for name in integer_fields])[0]


def kernel(function: Function) -> Function:
    """Compile an entry point, which Python calls. It holds no GIL, and is cached on disk."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a piece of a kernel that is merged into its callers."""
    return cast(Function, new_piece(function, forceinline=True, **_OPTIONS))


def routine(function: Function) -> Function:
    """Compile a piece of a kernel that is long or seldom run, and may stay a function."""
    return cast(Function, new_piece(function, **_OPTIONS))


def reduction(function: Function) -> Function:
    """Compile a routine whose floating-point sums may be regrouped into vector lanes."""
    return cast(Function, new_piece(function, fastmath={"reassoc"}, **_OPTIONS))
