"""Numba's options in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from sdtr.engines.cache import KernelCache
from sdtr.engines.pieces import PieceCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]
Record = Any  # one element of a structured array: mutable scalars that kernels share

# Numba tests every signed index for wrap-around; `array[unsigned(i)]` skips the test.
unsigned: Any = np.uint64
signed: Any = np.int64


def new_record(*integer_fields: str) -> Record:
    return np.zeros(1, [(name, np.int64) for name in integer_fields])[0]


def _compile(function: Function, **options: Any) -> Function:
    # Without Numba's runtime a kernel cannot allocate, and so counts no references.
    return cast(Function, numba.njit(_nrt=False, error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """An entry point: called from Python, without the GIL, cached on disk."""
    compiled: Any = _compile(function, nogil=True, no_cfunc_wrapper=True)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PieceCompiler}


def inline(function: Function) -> Function:
    """A piece of a kernel, merged into its callers."""
    return _compile(function, forceinline=True, **_INNER)


def routine(function: Function) -> Function:
    """A piece of a kernel that is long or seldom run, and may stay a function."""
    return _compile(function, **_INNER)


def reduction(function: Function) -> Function:
    """A routine whose floating-point sums may be regrouped into vector lanes."""
    return _compile(function, fastmath={"reassoc"}, **_INNER)
