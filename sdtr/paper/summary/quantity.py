"""A number of ours beside the paper's and theory's, and a group of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import xarray as xr

from sdtr.analysis.fits import goodness_in
from sdtr.analysis.notation import STATUS_WORDS, compact, note_on, scalar, trouble
from sdtr.analysis.solver import Goodness
from sdtr.analysis.universality import classes_in, uniform_signal
from sdtr.model.percolation import Exponent
from sdtr.paper.published import Quoted, quoted

Studies = Mapping[str, xr.Dataset]
SIGNIFICANT = 3  # standard errors, from which a difference counts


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
        """Ours less that value, in combined standard errors."""
        if value is None or not (self.is_known and self.error > 0 and math.isfinite(value + error)):
            return None
        return (self.value - value) / math.hypot(self.error, error)

    @property
    def sigma_paper(self) -> float | None:
        """None also where the paper states no error."""
        if not self.paper or not self.paper.error:
            return None
        return self.distance(self.paper.value, self.paper.error)

    @property
    def sigma_theory(self) -> float | None:
        return self.distance(self.theory) if self.tests_theory else None

    @property
    def agrees(self) -> bool:
        """With the paper. A value that it gives without an error is good to its last digit."""
        assert self.paper
        errors = math.hypot(self.error if self.error > 0 else 0, self.paper.error or 0)
        allowed = SIGNIFICANT * errors + self.paper.last_digit
        return abs(self.value - self.paper.value) <= allowed + 1e-12

    def offset(self) -> str:
        """A sentence on how far ours is from the paper's value; none if one is missing."""
        if not self.paper or not self.is_known:
            return ""
        share = self.value / self.paper.value - 1
        side = "below" if share < 0 else "above"
        unsure = " The paper states no error for it." * (not self.paper.error)
        within = ", which is within the errors" * self.agrees
        return f"Ours is {100 * abs(share):.2g}% {side} the paper's value{within}.{unsure}"

    def noting(self, *sentences: str) -> "Quantity":
        return replace(self, remark=prose(self.remark, *sentences))


@dataclass(frozen=True)
class Topic:
    """A section of the report. The sentences are for its verdict."""

    title: str
    figures: Sequence[str]  # by the start of their names
    rows: Sequence[Quantity] = ()
    introduction: str = ""
    basis: str = ""  # what its numbers rest on, if the verdict must say so
    disputes: str = ""  # where we read the same numbers otherwise than the paper
    findings: str = ""
    gaps: Sequence[str] = field(default_factory=tuple)  # what is missing and has no row


def prose(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def sigma(distance: float | None) -> str:
    return "an unknown distance" if distance is None else f"{abs(distance):.1f}σ"


def percolation(dataset: xr.Dataset, exponent: Exponent) -> float | None:
    """Return what theory expects of a study, which has one dimension throughout."""
    return None if uniform_signal(dataset).any() else exponent(classes_in(dataset)[0])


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
    """A scalar variable with its error. The point's status shows in the label and the remark."""
    value, error, id = scalar(point, variable), scalar(point, f"{variable}_se"), id or variable
    if (problem := trouble(point)) and (math.isnan(value) or point["status"] == "unresolved"):
        label += f" ({STATUS_WORDS[point['status'].item()]})"
    remark = f"Status: {problem}." if problem else ""
    if math.isnan(value) and note_on(point):
        problem, remark = note_on(point), f"There is no value: {note_on(point)}."
    paper, fit = quoted(point, quoted_as or id), goodness_in(point, variable)
    return Quantity(
        id, label, value, error, paper, theory, tests_theory, name, problem, remark, fit
    )


def exact(dataset: xr.Dataset, id: str, label: str, value: float, **more: str) -> Quantity:
    """A number from theory, which has no statistical error."""
    paper = quoted(dataset, more.pop("quoted_as", id))
    return Quantity(id, label, value, paper=paper, name=more.get("name", ""))
