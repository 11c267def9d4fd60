"""A logarithm and a power that vectorise, and give the same bits on every machine."""

import math

import numpy as np

from sdtr.engines.jit import Array, inline

_MANTISSA_BITS, _BITS_OF_ROOT_HALF = 52, int(np.sqrt(0.5).view(np.int64))
_LOG_SERIES = np.array([2 / math.log(2) / odd for odd in range(19, 0, -2)])
_EXP_SERIES = np.array([math.log(2) ** n / math.factorial(n) for n in range(13, -1, -1)])


@inline
def _polynomial(coefficients: Array, x: float) -> float:
    """Sum the odd and the even powers apart, so that neither sum waits for the other."""
    odd, even = coefficients[0], coefficients[1]
    for place in range(2, coefficients.size, 2):
        odd, even = odd * (x * x) + coefficients[place], even * (x * x) + coefficients[place + 1]
    return float(odd * x + even)


@inline
def log2(value: float) -> float:
    """Return log2 of a positive number, by the series of artanh."""
    bits = np.float64(value).view(np.int64)
    exponent = bits - _BITS_OF_ROOT_HALF >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(np.int32(exponent) + ratio * _polynomial(_LOG_SERIES, ratio * ratio))


@inline
def exp2(value: float) -> float:
    """Return a power of two, by Taylor's series."""
    whole = np.floor(value + 0.5)
    total = _polynomial(_EXP_SERIES, value - whole)
    return float(total * np.int64(np.int32(whole) + 1023 << _MANTISSA_BITS).view(np.float64))
