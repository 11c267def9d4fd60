"""Kinds of setting that several measurements have."""

import math
from typing import Annotated

from pydantic import AfterValidator, Field

from sdtr.engines.tally import GROUPS
from sdtr.execution.plans import Realizations
from sdtr.measure.grid import Axis
from sdtr.schema import Number, Positive, Settings

# Enough that every jackknife group has two.
Sample = Annotated[Realizations, Field(ge=2 * GROUPS)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
PositiveAxis = Annotated[Axis, AfterValidator(lambda axis: _within(axis, 0, math.inf))]
Fractions = Annotated[Axis, AfterValidator(lambda axis: _within(axis, 0, 1))]


def _within(axis: tuple[float, ...], low: float, high: float) -> tuple[float, ...]:
    for number in axis:
        if not low < number < high:
            raise ValueError(f"{number:g} must be above {low:g} and below {high:g}")
    return axis


RelativeTolerance = Annotated[Number, Field(gt=0, le=1)]

DEFAULT_BUDGET = 600.0
TOLERANCE_OF_SEARCH = "The error that the search must reach, as a fraction of the critical value."


class Precision(Settings):
    """The precision of the search that a measurement starts with, and what it may cost."""

    relative_tolerance: RelativeTolerance = Field(0.003, description=TOLERANCE_OF_SEARCH)
    budget: Positive = Field(
        DEFAULT_BUDGET,
        description="The most nominal CPU seconds for the search at one point, and again for the "
        "time curves of `spreading` or `fractal`.",
    )
