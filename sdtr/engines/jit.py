"""Numba's options in one place, and the machine instructions that it does not expose."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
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


def _popcount(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), generate


def _multiply_high(context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


def _choose(context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return numba.int64(numba.boolean, numba.int64, numba.int64), generate


def _seldom(context: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit, bit])
        )
        return builder.call(expect, [arguments[0], bit(0)])

    return numba.boolean(numba.boolean), generate


def _maximum(context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *arguments), *arguments)

    return numba.int64(numba.int64, numba.int64), generate


popcount: Callable[[Any], int] = intrinsic(_popcount)
multiply_high: Callable[[Any, Any], Any] = intrinsic(_multiply_high)
# A conditional move, for coin tosses that a branch predictor would miss half the time.
choose: Callable[[bool, int, int], int] = intrinsic(_choose)
# Marks a rare branch, so that registers go to the common path.
seldom: Callable[[bool], bool] = intrinsic(_seldom)
# Unlike max, which Numba compiles as a call, this lets a loop vectorise.
maximum: Callable[[int, int], int] = intrinsic(_maximum)
