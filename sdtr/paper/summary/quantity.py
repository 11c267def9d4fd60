"""A number of ours beside the paper's and theory's, and a group of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from sdtr.model.percolation import Exponent
from sdtr.paper.published import Quoted, quoted
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.least_squares import Goodness, goodness_in
from sdtr.stats.notation import compact, prose, scalar
from sdtr.stats.status import STATUS_WORDS, note_on, status_sentence, trouble
from sdtr.sweeps.datasets import classes_in, uniform_signal

Studies = Mapping[str, xr.Dataset]


@dataclass(frozen=True)
class Quantity:
    """One row of the summary."""

    id: str
    label: str
    value: float
    error: float = math.nan
    paper: Quoted | None = None
    theory: float | None = None
    tests_theory: bool = True  # not so for an estimator with a known bias, or a law out of range
    name: str = ""  # a short one, for the rows that the verdict rests on
    problem: str = ""  # why it is missing or doubtful
    remark: str = ""
    goodness: Goodness | None = None

    @property
    def text(self) -> str:
        return compact(self.value, self.error)

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.value)

    def distance(self, value: float | None, error: float = 0.0) -> float | None:
        """Return ours less that value, in combined standard errors."""
        if value is None or not (self.is_known and self.error > 0 and math.isfinite(value + error)):
            return None
        return (self.value - value) / math.hypot(self.error, error)

    @property
    def sigma_paper(self) -> float | None:
        """Return the distance from the paper's value, or None if it states no error."""
        if not self.paper or not self.paper.error:
            return None
        return self.distance(self.paper.value, self.paper.error)

    @property
    def sigma_theory(self) -> float | None:
        return self.distance(self.theory) if self.tests_theory else None

    @property
    def agrees(self) -> bool:
        """Say whether ours agrees with the paper.

        A value without an error is good to its last digit.
        """
        assert self.paper
        errors = math.hypot(self.error if self.error > 0 else 0, self.paper.error or 0)
        allowed = SIGNIFICANT * errors + self.paper.last_digit
        return abs(self.value - self.paper.value) <= allowed + 1e-12

    def offset(self) -> str:
        """Say how far ours is from the paper's value, or nothing if one is missing."""
        if not self.paper or not self.is_known:
            return ""
        share = self.value / self.paper.value - 1
        side = "below" if share < 0 else "above"
        text = f"Ours is {100 * abs(share):.2g}% {side} the paper's value"
        if self.agrees:
            text += ", which is within the errors"
        return f"{text}." if self.paper.error else f"{text}. The paper states no error for it."

    def noting(self, *sentences: str) -> "Quantity":
        """Return the row with these sentences added to its remark."""
        return replace(self, remark=prose(self.remark, *sentences))

    def noting_if_known(self, *sentences: str) -> "Quantity":
        """Add sentences about the value, unless there is none."""
        return self.noting(*sentences) if self.is_known else self

    def noting_if_quoted(self, *sentences: str) -> "Quantity":
        """Add sentences about the paper's value, unless there is none."""
        return self.noting(*sentences) if self.paper else self


@dataclass(frozen=True)
class Topic:
    """A section of the report: its figures, its rows, and what is said about them."""

    title: str
    figures: Sequence[str]  # by the start of their names
    rows: Sequence[Quantity] = ()
    introduction: str = ""
    findings: str = ""
    headlines: Sequence[Quantity] = ()  # the rows that also stand in the report's first table
    disputed: str = ""  # the numbers, if any, that we take to measure something else than the paper
    gaps: Sequence[str] = ()  # what is missing and has no row


def sigma(distance: float | None) -> str:
    return "an unknown distance" if distance is None else f"{abs(distance):.1f}σ"


def percolation(dataset: xr.Dataset, exponent: Exponent) -> float | None:
    """Return what theory expects of a study, which has one dimension throughout."""
    return None if uniform_signal(dataset).any() else exponent(classes_in(dataset)[0])


def without_status(point: xr.Dataset) -> xr.Dataset:
    """Return a point without its status, for a number that rests on other points too."""
    return point.drop_vars(["status", "message"], errors="ignore")


def measured(
    point: xr.Dataset,
    variable: str,
    label: str,
    theory: float | None = None,
    *,
    id: str = "",
    quoted_as: str = "",
    tests_theory: bool = True,
    name: str = "",
) -> Quantity:
    """Make a row from a scalar variable. The point's status shows in the label and the remark."""
    value, error, id = scalar(point, variable), scalar(point, f"{variable}_se"), id or variable
    if (problem := trouble(point)) and (math.isnan(value) or point["status"] == "unresolved"):
        label += f" ({STATUS_WORDS[point['status'].item()]})"
    remark = status_sentence(point)
    if math.isnan(value) and note_on(point):
        problem, remark = note_on(point), f"There is no value: {note_on(point)}."
    paper, fit = quoted(point, quoted_as or id), goodness_in(point, variable)
    return Quantity(
        id, label, value, error, paper, theory, tests_theory, name, problem, remark, fit
    )


def exact(
    dataset: xr.Dataset, id: str, label: str, value: float, quoted_as: str = "", name: str = ""
) -> Quantity:
    """Return the row of a number from theory, which has no statistical error."""
    return Quantity(id, label, value, paper=quoted(dataset, quoted_as or id), name=name)
