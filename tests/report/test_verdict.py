"""The rules by which rows become the answer that opens a report."""

import math

import pytest

from sdtr.paper.published import Quoted
from sdtr.paper.summary.quantity import Quantity, Topic
from sdtr.report.verdict import answer, overview, sentences_on


def row(value, error, paper=None, **more):
    quote = Quoted.model_validate(paper) if paper else None
    return Quantity("x", "x", value, error, quote, name="x", **more)


@pytest.mark.parametrize("paper", ["≈5", "4.9", "44/9"])
def test_a_value_without_an_error_gets_no_sigma(paper):
    assert row(4.888, 0.003, paper).sigma_paper is None
    assert row(4.888, 0.003, paper).agrees
    assert not row(3.5, 0.003, paper).agrees


@pytest.mark.parametrize(
    ("quantity", "with_paper", "with_theory"),
    [
        (row(1.01, 0.01, "1.00(1)"), "yes", ""),
        (row(1.05, 0.01, "1.00(1)"), "no", ""),
        (row(1.05, 0.2, "1.00(1)"), "within wide errors", ""),
        (row(0.15336, math.nan, "0.15335"), "yes", ""),
        (row(0.15338, math.nan, "0.15335"), "no", ""),
        (row(1.01, 0.01, theory=1.0), "", "yes"),
        (row(1.04, 0.01, theory=1.0), "", "no"),
        (row(0.5, 0.8, theory=1.0), "", "within wide errors"),
        (row(1.04, 0.01, theory=1.0, tests_theory=False), "", "no test"),
        (row(math.nan, math.nan, "1.00(1)", theory=1.0), "no value", "no value"),
    ],
)
def test_the_first_table_follows_the_numbers(quantity, with_paper, with_theory):
    (line,) = overview([Topic("t", (), [quantity], headlines=[quantity])]).lines
    assert (line.cells[3], line.cells[5]) == (with_paper, with_theory)
    assert [line.cells[column] for column in line.far] == ["no"] * line.cells.count("no")


@pytest.mark.parametrize(
    ("ours", "said"),
    [
        ([(1.01, 0.01), (0.99, 0.01)], "reproduced: 2 of 2 main comparisons agree."),
        ([(1.01, 0.01), (1.05, 0.2)], "reproduced as far as these errors can tell: 2 of 2"),
        ([(1.01, 0.01), (1.05, 0.01)], "reproduced in part: 1 of 2"),
        ([(1.01, 0.01), (math.nan, math.nan)], "reproduced in part: 1 of 1"),
        ([(0.95, 0.01), (1.05, 0.01)], "not reproduced: 0 of 2"),
    ],
)
def test_the_answer_says_whether_the_paper_is_reproduced(ours, said):
    topic = Topic("t", (), [row(value, error, "1.00(1)") for value, error in ours])
    assert answer([topic])[0].startswith(f"The paper is {said}")


def test_a_difference_is_named_in_the_answer_and_in_its_section():
    topic = Topic("t", (), [row(1.05, 0.01, "1.00(1)", theory=1.05)])
    on_paper, on_theory = answer([topic])
    assert on_paper.endswith("We differ on x.")
    assert on_theory == "1 of 1 tests of theory agree."
    assert list(sentences_on(topic)) == ["We differ from the paper on x."]
