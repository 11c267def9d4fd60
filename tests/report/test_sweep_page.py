"""The report on a user's sweep."""

import math
from pathlib import Path

import pytest
from made_up_estimates import estimates, subcritical

from sdtr.report.sweeps import sweep_page

pytestmark = pytest.mark.filterwarnings("error")


def test_a_sweeps_answer_counts_its_own_points():
    dataset = estimates(subcritical, {"D": [0.02, 0.1, 0.3, 1, math.inf]})
    dataset["size_exponent"][2] = 3.0
    page = sweep_page("s", "", {"subcritical": dataset}, Path())
    (answer,), (section,) = page.answer, page.sections
    assert "no transition at 1 of 5 points" in answer
    apart = sum(len(line.far) for line in section.table.lines)
    assert f"differ from dynamic percolation in {apart} of 6 comparisons" in answer
    (size,) = (line for line in page.overview.lines if line.cells[0] == "γ")
    assert size.cells[2:] == ["2.389", "at 1 of 2 points"]  # not at 𝒟 = ∞
    assert [2 in line.far for line in section.table.lines] == [False, False, True, False, False]


def test_analyses_with_the_same_warnings_are_named_together():
    dataset = estimates(subcritical, {"D": [0.02, 0.1, 0.3, 1, math.inf]})
    (answer,) = sweep_page("s", "", {"near": dataset, "far": dataset}, Path()).answer
    assert "near and far: " in answer
    assert answer.count("no transition at 1 of 5 points") == 1
