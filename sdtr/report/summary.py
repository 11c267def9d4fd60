"""A row of the summary, as summary.json holds it."""

import math
from dataclasses import dataclass
from typing import Self

from sdtr.paper.summary.quantity import Quantity
from sdtr.stats.notation import compact, goodness_text

COLUMNS = (
    "Quantity",
    "Ours",
    "Paper",
    "Difference (σ)",
    "Theory",
    "Difference (σ)",
    "χ²/dof",
    "Remark",
)


@dataclass(frozen=True)
class Row:
    """A row of the summary, with None where there is no such number or it would mean nothing."""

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
    chi2: float | None = None
    dof: int | None = None

    @classmethod
    def of(cls, quantity: Quantity) -> Self:
        paper, fit = quantity.paper, quantity.goodness
        return cls(
            id=quantity.id,
            label=quantity.label,
            value=quantity.value if quantity.is_known else None,
            error=quantity.error if math.isfinite(quantity.error) else None,
            paper=paper.value if paper else None,
            paper_error=paper.error if paper else None,
            theory=quantity.theory,
            sigma_paper=quantity.sigma_paper,
            sigma_theory=quantity.sigma_theory,
            paper_text=paper.text if paper else None,
            remark=quantity.remark or None,
            chi2=fit.chi2 if fit else None,
            dof=fit.freedom if fit else None,
        )

    def cells(self) -> list[str]:
        """Return the row as text, in the order of COLUMNS."""
        paper, theory = (
            "" if s is None else f"{s:+.1f}" for s in (self.sigma_paper, self.sigma_theory)
        )
        expected = "" if self.theory is None else f"{self.theory:.5g}"
        ours = compact(self.value, self.error)
        fit = "" if self.chi2 is None else goodness_text(self.chi2, self.dof or 0)
        others = [self.paper_text or "", paper, expected, theory]
        return [self.label, ours, *others, fit, self.remark or ""]
