"""The built-in analyses, by name."""

from typing import Any

from sdtr.analysis import critical, fractal, spreading, subcritical, velocity
from sdtr.analysis.protocol import Analysis
from sdtr.errors import InputError
from sdtr.schema import unknown_key_message

_ALL: tuple[Analysis[Any], ...] = (
    critical.ANALYSIS,
    spreading.ANALYSIS,
    fractal.ANALYSIS,
    subcritical.ANALYSIS,
    velocity.ANALYSIS,
)
ANALYSES = {each.name: each for each in _ALL}


def analysis(name: str) -> Analysis[Any]:
    if not isinstance(name, str) or name not in ANALYSES:
        raise InputError(unknown_key_message(name, ANALYSES, "analysis"))
    return ANALYSES[name]
