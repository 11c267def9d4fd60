"""Our numbers beside the paper's and theory's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from sdtr.analysis.notation import compact
from sdtr.paper.published import published
from sdtr.paper.summary.quantity import Quantity
from sdtr.paper.summary.registry import QUANTITIES

COLUMNS = ("Quantity", "Ours", "Paper", "Difference (σ)", "Theory", "Difference (σ)", "Remark")


@dataclass(frozen=True)
class Row:
    """An entry of summary.json; None where there is no such number."""

    id: str
    label: str
    value: float | None
    error: float | None
    paper: float | None
    paper_error: float | None
    theory: float | None
    sigma_paper: float | None
    sigma_theory: float | None
    paper_text: str | None
    remark: str | None

    def cells(self) -> list[str]:
        """As text, under COLUMNS."""
        paper, theory = (
            "" if s is None else f"{s:+.1f}" for s in (self.sigma_paper, self.sigma_theory)
        )
        expected = "" if self.theory is None else f"{self.theory:.5g}"
        ours = compact(self.value, self.error)
        return [self.label, ours, self.paper_text or "", paper, expected, theory, self.remark or ""]


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _row(quantity: Quantity) -> Row:
    value, error = _finite(quantity.value), _finite(quantity.error)
    quoted = published().values.get(quantity.quoted_as or quantity.id)
    paper, paper_error = (quoted.value, quoted.error) if quoted else (None, None)

    def sigma(reference: float | None, reference_error: float | None) -> float | None:
        if value is None or reference is None or not error:
            return None
        return (value - reference) / math.hypot(error, reference_error or 0)

    return Row(
        id=quantity.id,
        label=quantity.label,
        value=value,
        error=error,
        paper=paper,
        paper_error=paper_error,
        theory=quantity.theory,
        sigma_paper=sigma(paper, paper_error or (quoted.rounding if quoted else None)),
        sigma_theory=sigma(quantity.theory, None),
        paper_text=quoted.text if quoted else None,
        remark=published().remarks.get(quantity.id),
    )


def summarise(datasets: Mapping[str, xr.Dataset]) -> list[Row]:
    return [
        _row(quantity)
        for name in datasets
        if name in QUANTITIES
        for quantity in QUANTITIES[name](datasets[name])
    ]
