"""Numbers with the error of their last digits in brackets: 0.2959(3)."""

import math
import re
from fractions import Fraction


def compact(value: float | None, error: float | None = None) -> str:
    """The error gets two digits where it starts with 1 or 2, otherwise one."""
    if value is None or not math.isfinite(value):
        return "–"
    if not error or not math.isfinite(error):
        return f"{value:.6g}"
    leading, exponent = f"{error:.1e}".split("e")
    decimals = max(0, (float(leading) < 3) - int(exponent))
    return f"{value:.{decimals}f}({round(error * 10**decimals)})"


def from_compact(text: str) -> tuple[float, float | None]:
    parts = re.fullmatch(r"(-?\d+\.?(\d*))\((\d+)\)(e[-+]?\d+)?", text)
    if parts is None:
        return float(Fraction(text)), None
    number, decimals, error, power = parts.groups("")
    scale = int(power[1:] or 0) - len(decimals)
    return float(number + power), float(f"{error}e{scale}")
