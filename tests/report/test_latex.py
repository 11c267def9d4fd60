"""The summary as a LaTeX table."""

from sdtr.report.summary import Row
from sdtr.report.tables import as_latex


def test_latex_shows_markup_as_text():
    line = Row("a", r"50% \input{x} & w_c", 1.0, 0.1, *[None] * 7)
    assert r"50\% \textbackslash{}input\{x\} \& $w_c$ & 1.00(10)" in as_latex([line])
