"""A number of ours beside the paper's and theory's, and the summary of them for other programs."""

import csv
import io
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import xarray as xr

from sdtr.paper.published import Quoted, quoted
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.least_squares import Goodness, goodness_in
from sdtr.stats.notation import compact, goodness_text, scalar
from sdtr.stats.status import STATUS_WORDS, note_on, trouble

# A value that does not differ is too rough to count as agreeing if its error is above this many
# times the paper's, or above this share of the value in theory.
_ROUGH_TO_PAPER, _ROUGH_TO_THEORY = 2, 0.05
_CLOSE = 2  # errors; a gap to the paper beyond this may well be real, and is no agreement
_HEADINGS = ("Quantity", "Ours", "Paper", "Difference (σ)", "Theory", "Difference (σ)", "χ²/dof")
_COMMANDS = {
    **{"θ": "theta", "δ": "delta", "λ": "lambda", "μ": "mu", "ν": "nu", "β": "beta", "γ": "gamma"},
    **{"σ": "sigma", "τ": "tau", "π": "pi", "χ": "chi", "Δ": "Delta", "𝒟": "mathcal{D}"},
    **{"∞": "infty", "≈": "approx", "∝": "propto", "√": "surd"},
}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--"},
    **{"∥": r"${}_\parallel$", "⊥": r"${}_\perp$", "²": "${}^2$", "−": "$-$"},
    **{character: f"$\\{command}$" for character, command in _COMMANDS.items()},
}
_SUBSCRIPTS = {name: f"${name}$" for name in ("w_c", "D_f", "R_g", "N_R")}
_SUBSCRIPTS |= {"z_sp": "$z_{sp}$", "d_min": r"$d_{\min}$"}


class Verdict(StrEnum):
    """How one of our values compares with another. Of several, the first listed here counts."""

    DIFFERS = "differs"
    MISSING = "no value"
    ROUGH = "too rough to tell"
    AGREES = "agrees"


def overall(verdicts: Iterable[Verdict | None]) -> Verdict:
    found = set(verdicts)
    return next((each for each in Verdict if each in found), Verdict.MISSING)


def verdict_on_theory(value: float, error: float, theory: float) -> Verdict:
    if not math.isfinite(value + error + theory):
        return Verdict.MISSING
    if abs(value - theory) > SIGNIFICANT * error:
        return Verdict.DIFFERS
    return Verdict.ROUGH if error > _ROUGH_TO_THEORY * (abs(theory) or 1) else Verdict.AGREES


@dataclass(frozen=True)
class SummaryRow:
    id: str
    label: str
    value: float
    error: float = math.nan
    paper: Quoted | None = None
    theory: float | None = None
    tests_theory: bool = True  # not so for an estimator with a known bias, or one that assumes it
    remark: str = ""  # why the value is missing, or has not converged
    goodness: Goodness | None = None

    @property
    def text(self) -> str:
        return compact(self.value, self.error)

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.value)

    def _distance(self, value: float | None, error: float | None) -> float | None:
        """Return ours less that value, in combined standard errors."""
        if value is None or error is None or not (self.is_known and self.error > 0):
            return None
        return (self.value - value) / math.hypot(self.error, error)

    @property
    def sigma_paper(self) -> float | None:
        return self._distance(self.paper.value, self.paper.error) if self.paper else None

    @property
    def sigma_theory(self) -> float | None:
        return self._distance(self.theory, 0.0) if self.tests_theory else None

    @property
    def against_paper(self) -> Verdict | None:
        """Compare with the paper. A value without an error is good to its last digit."""
        if not self.paper:
            return None
        if not self.is_known:
            return Verdict.MISSING
        errors = math.hypot(self.error if self.error > 0 else 0, self.paper.error or 0)
        gap = abs(self.value - self.paper.value) - self.paper.last_digit - 1e-12
        if gap > SIGNIFICANT * errors:
            return Verdict.DIFFERS
        is_rough = self.error > _ROUGH_TO_PAPER * (self.paper.error or self.paper.last_digit)
        return Verdict.ROUGH if is_rough or gap > _CLOSE * errors else Verdict.AGREES

    @property
    def against_theory(self) -> Verdict | None:
        if self.theory is None or not self.tests_theory:
            return None
        return verdict_on_theory(self.value, self.error, self.theory)

    def cells(self) -> dict[str, str]:
        """Return the row as text."""
        sigmas = {"sigma_paper": self.sigma_paper, "sigma_theory": self.sigma_theory}
        shown = {name: "" if each is None else f"{each:+z.1f}" for name, each in sigmas.items()}
        fit = self.goodness
        return {
            "label": self.label,
            "ours": self.text,
            "paper": self.paper.text if self.paper else "",
            "sigma_paper": shown["sigma_paper"],
            "theory": "" if self.theory is None else f"{self.theory:.5g}",
            "sigma_theory": shown["sigma_theory"],
            "goodness": goodness_text(fit.chi2, fit.freedom) if fit and fit.freedom else "",
        }

    def record(self) -> dict[str, Any]:
        """Return the row as summary.json holds it, with None where there is no such number."""
        paper, fit = self.paper, self.goodness
        return {
            "id": self.id,
            "label": self.label,
            "value": self.value if self.is_known else None,
            "error": self.error if math.isfinite(self.error) else None,
            "paper": paper and paper.value,
            "paper_error": paper and paper.error,
            "theory": self.theory,
            "sigma_paper": self.sigma_paper,
            "sigma_theory": self.sigma_theory,
            "paper_text": paper and paper.text,
            "remark": self.remark or None,
            "chi2": fit and fit.chi2,
            "dof": fit and fit.freedom,
        }


def measured(
    point: xr.Dataset,
    variable: str,
    label: str,
    theory: float | None = None,
    *,
    id: str = "",
    quoted_as: str = "",
    tests_theory: bool = True,
) -> SummaryRow:
    """Make a row from a scalar variable. The point's status shows in the label and the remark."""
    value, error, id = scalar(point, variable), scalar(point, f"{variable}_se"), id or variable
    if (remark := trouble(point)) and (math.isnan(value) or point["status"] == "unresolved"):
        label += f" ({STATUS_WORDS[point['status'].item()]})"
    if math.isnan(value):
        remark = remark or note_on(point)
    paper, fit = quoted(point, quoted_as or id), goodness_in(point, variable)
    return SummaryRow(id, label, value, error, paper, theory, tests_theory, remark, fit)


def as_json(rows: list[SummaryRow]) -> str:
    return json.dumps([row.record() for row in rows], indent=2, allow_nan=False) + "\n"


def as_csv(rows: list[SummaryRow]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), rows[0].record(), lineterminator="\n")
    writer.writeheader()
    writer.writerows(row.record() for row in rows)
    return text.getvalue()


def _latex(text: str) -> str:
    text = text.translate(str.maketrans(_LATEX))
    for name, typeset in _SUBSCRIPTS.items():
        text = text.replace(name.replace("_", r"\_"), typeset)
    return text.replace("$$", "")


def as_latex(rows: list[SummaryRow]) -> str:
    r"""Return a tabular for \input, without the remarks. It needs no package."""
    table = (_HEADINGS, *(row.cells().values() for row in rows))
    header, *body = (" & ".join(map(_latex, cells)) + r" \\" for cells in table)
    begin, rule, end = r"\begin{tabular}{p{0.36\linewidth}rrrrrr}", r"\hline", r"\end{tabular}"
    return "\n".join([begin, rule, header, rule, *body, rule, end, ""])
