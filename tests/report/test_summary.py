"""How a row of the summary compares, and how it is written."""

import math

import pytest

from sdtr.paper.published import Quoted
from sdtr.report.summary import SummaryRow, as_latex, overall

ROUGH = "too rough to tell"


def row(value, error, paper=None, **more):
    return SummaryRow("x", "x", value, error, paper and Quoted.model_validate(paper), **more)


@pytest.mark.parametrize("paper", ["≈5", "4.9", "44/9"])
def test_a_value_without_an_error_gets_no_sigma(paper):
    assert row(4.888, 0.003, paper).sigma_paper is None
    assert row(4.888, 0.003, paper).against_paper != "differs"
    assert row(3.5, 0.003, paper).against_paper == "differs"


@pytest.mark.parametrize(
    ("quantity", "with_paper", "with_theory"),
    [
        (row(1.01, 0.01, "1.00(1)"), "agrees", None),
        (row(1.035, 0.01, "1.00(1)"), ROUGH, None),
        (row(1.05, 0.01, "1.00(1)"), "differs", None),
        (row(0.2965, 0.00028, "0.2972(1)"), ROUGH, None),
        (row(0.15336, math.nan, "0.15335"), "agrees", None),
        (row(0.15338, math.nan, "0.15335"), "differs", None),
        (row(1.01, 0.01, theory=1.0), None, "agrees"),
        (row(1.04, 0.01, theory=1.0), None, "differs"),
        (row(6, 51, theory=1.3), None, ROUGH),
        (row(1.04, 0.01, theory=1.0, tests_theory=False), None, None),
        (row(math.nan, math.nan, "1.00(1)", theory=1.0), "no value", "no value"),
    ],
)
def test_the_verdict_follows_the_numbers(quantity, with_paper, with_theory):
    assert (quantity.against_paper, quantity.against_theory) == (with_paper, with_theory)


def test_several_rows_agree_only_if_each_does():
    assert overall(["agrees", None, "agrees"]) == "agrees"
    assert overall(["agrees", ROUGH]) == ROUGH
    assert overall([ROUGH, "differs", "no value"]) == "differs"


def test_latex_shows_markup_as_text():
    line = SummaryRow("a", r"50% \input{x} & w_c", 1.0, 0.1)
    assert r"50\% \textbackslash{}input\{x\} \& $w_c$ & 1.00(10)" in as_latex([line])
