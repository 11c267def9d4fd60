"""Every number in a remark comes from the data."""

import ast
import re

import numpy as np
import pytest
import xarray as xr
from support import ROOT

from sdtr.paper.exponents import _slopes_beside
from sdtr.paper.published import published
from sdtr.paper.summary.extensions import time_step
from sdtr.paper.summary.geometry import carpet
from sdtr.paper.summary.scaling import _beside_papers_w_c
from sdtr.stats.jackknife import as_replicas, with_errors

PROSE = ("figures", "report", "paper/figures", "paper/summary")
FORMULAS = ("z_sp − 2δ − 1", r"C + 1$", "$R^2$", "UTF-8", ";base64", "2β/d", "2β/3")
FORMULAS += (r"(3\langle N_R\rangle/4\pi)^{1/3}",)
SHARES = r"\b(most of|a (half|third|quarter|few)|half of the gap|per ?cent|negligible)\b"


def fixed_numbers(source):
    """The pieces of prose in a module that hold a number or a share, docstrings aside."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.FormattedValue) and isinstance(node.value, ast.Constant):
            yield str(node.value.value)
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in docstrings
        ):
            text = node.value
            for formula in FORMULAS:
                text = text.replace(formula, "")
            if re.search(r"[ %σ]", text) and re.search(rf"(?<![\w\\.])\d|{SHARES}", text):
                yield node.value


def test_no_sentence_in_the_source_holds_a_number():
    files = [path for folder in PROSE for path in (ROOT / "sdtr" / folder).glob("*.py")]
    assert len(files) > 30
    assert [text for path in files for text in fixed_numbers(path.read_text("utf-8"))] == []
    for planted in ('"Ours is 0.4% lower"', 'f"{x} is {3.0}σ off"', '"It closes most of the gap"'):
        assert list(fixed_numbers(f"remark = {planted}"))


@pytest.mark.parametrize(
    ("w_c", "error", "is_papers", "expected"),
    [
        (0.1185, 1e-5, 1, "0.2 and 0.1, would close 30(5)% and 45(8)% of that gap"),
        (0.1185, 1e-3, 1, "no gap"),
        (0.1185, 1e-5, 0, None),
    ],
)
def test_the_share_of_the_gap_that_smaller_steps_close_is_computed(w_c, error, is_papers, expected):
    steps = np.array([0, 0.2, 0.4])
    line = {"w_c": ("dt", w_c - 0.003 * (steps - 0.4)), "w_c_se": ("dt", [error] * 3)}
    fit = {"slope": -0.003, "slope_se": 0.00051, "limit": w_c + 0.0012, "limit_se": error}
    data = xr.Dataset(line | fit, {"dt": steps}, {"paper_model": is_papers}).expand_dims(D=[0.1])
    remark = time_step({"time_step": data}).rows[-1].remark
    assert expected in remark if expected else remark == ""


@pytest.mark.parametrize(
    ("w_c", "verdict"),
    [(0.11845, "can account for the whole difference"), (0.1206, "leaves a difference")],
)
def test_the_remark_on_the_velocity_exponent_follows_the_data(w_c, verdict):
    w = xr.DataArray(rates := 0.1206 + np.geomspace(1e-4, 0.02, 6), {"w": rates})
    speeds = as_replicas(1, 0.01) * (w - w_c) ** 0.44
    slopes = _slopes_beside(speeds, as_replicas(w_c, 0), published().values["w_c_D0.1_velocity"])
    data = xr.Dataset(with_errors(**slopes))
    assert data["near_exponent"] == pytest.approx(0.44)
    gaps = 2e-4 * 2.0 ** np.arange(7)
    expected = 0.44 * np.polyfit(np.log(gaps), np.log(gaps + 0.1206 - w_c), 1)[0]
    assert data["near_exponent_from_paper_w_c"] == pytest.approx(expected)
    assert verdict in _beside_papers_w_c(data)
    assert "by ≈0.035" in _beside_papers_w_c(data)
    assert "chosen with the answer in view" in _beside_papers_w_c(data)
    assert not _slopes_beside(
        speeds.isel(w=[-2, -1]), as_replicas(w_c, 0), published().values["w_c_D0.1_velocity"]
    )


def test_the_remark_on_the_carpet_uses_the_levels_that_were_resolved():
    line = {"w_c": [0.15, 0.18, np.nan], "w_c_se": [0.001, 0.001, np.nan], "filled": [1, 0.9, 0.8]}
    line |= {"random_w_c": [0.15, 0.18, 0.21], "random_w_c_se": [0.001] * 3}
    data = xr.Dataset({name: ("level", each) for name, each in line.items()}, {"level": [0, 1, 2]})
    assert "to 0.1800(10) at level 1. It still changes" in carpet({"carpet": data}).findings
