"""Machine instructions and hints that LLVM has, and Numba does not expose."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic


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


def class_test(kind: type) -> Callable[[Any], bool]:
    """Return a test of whether a named tuple is of this class. It is decided as a kernel is
    compiled, so the branch that is not taken costs nothing."""

    def test(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.get_constant(numba.boolean, value.instance_class is kind)

        return numba.boolean(value), generate

    compiled: Callable[[Any], bool] = intrinsic(test)
    return compiled


popcount: Callable[[Any], int] = intrinsic(_popcount)
multiply_high: Callable[[Any, Any], Any] = intrinsic(_multiply_high)
# A conditional move, for coin tosses that a branch predictor would miss half the time.
choose: Callable[[bool, int, int], int] = intrinsic(_choose)
# Marks a rare branch, so that registers go to the common path.
seldom: Callable[[bool], bool] = intrinsic(_seldom)
# Unlike max, which Numba compiles as a call, this lets a loop vectorise.
maximum: Callable[[int, int], int] = intrinsic(_maximum)
