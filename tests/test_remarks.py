"""The rules by which rows become remarks and a verdict."""

import ast
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import ROOT, sdtr

from sdtr.analysis.notation import parameters
from sdtr.analysis.resampling import as_replicas, with_errors
from sdtr.model import Model
from sdtr.paper.published import Quoted, published
from sdtr.paper.studies.scaling import _slopes_beside
from sdtr.paper.summary.extensions import time_step
from sdtr.paper.summary.quantity import Quantity, Topic
from sdtr.paper.summary.scaling import _beside_papers_w_c
from sdtr.report.summary import Row
from sdtr.report.tables import as_latex
from sdtr.report.verdict import verdict

PROSE = ("figures", "report", "paper/figures", "paper/summary")
FORMULAS = ("z_sp − 2δ − 1", r"C + 1$", "$R^2$", "UTF-8", ";base64", "2β/3")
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


def row(value, error, paper=None, **more):
    quote = Quoted.model_validate(paper) if paper else None
    return Quantity("x", "x", value, error, quote, name="x", **more)


@pytest.mark.parametrize("paper", ["≈5", "4.9", "44/9"])
def test_a_value_without_an_error_gets_no_sigma(paper):
    assert row(4.888, 0.003, paper).sigma_paper is None
    assert row(4.888, 0.003, paper).agrees
    assert not row(3.5, 0.003, paper).agrees


@pytest.mark.parametrize(
    ("quantity", "headings"),
    [
        (row(1.01, 0.01, "1.00(1)"), ["agrees with the paper"]),
        (row(1.05, 0.01, "1.00(1)"), ["does not"]),
        (row(1.05, 0.2, "1.00(1)"), ["is too coarse to test the paper"]),
        (row(0.15336, math.nan, "0.15335"), ["agrees with the paper"]),
        (row(0.15338, math.nan, "0.15335"), ["does not"]),
        (row(1.01, 0.01, theory=1.0), ["agrees with theory"]),
        (row(1.04, 0.01, theory=1.0), ["departs from theory"]),
        (row(0.5, 0.8, theory=1.0), ["is too coarse to test theory"]),
        (row(1.04, 0.01, theory=1.0, tests_theory=False), []),
        (row(math.nan, math.nan, "1.00(1)", theory=1.0), ["has no estimate, or a doubtful one"]),
    ],
)
def test_the_verdict_follows_the_numbers(quantity, headings):
    assert list(verdict([Topic("t", (), [quantity])])[1]) == [f"What {h}" for h in headings]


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


def test_captions_name_the_parameters_of_their_dataset():
    attributes = Model(D=math.inf, nu=0.2, w_dr=0.3, dilution=0.1).identity()
    dataset = xr.Dataset(coords={"mu": [1, 2], "dt": ("mu", [0.1, 0.4])}, attrs=attributes)
    assert parameters(dataset, "w", "mu") == (
        "𝒟 = ∞, λ = 0.05, ν = 0.2, w_TS = w_TR = w_DS = 0.2, w_DR = 0.3, dilution = 0.1, "
        "Δt = 0.1 to 0.4"
    )


def test_latex_shows_markup_as_text():
    line = Row("a", r"50% \input{x} & w_c", 1.0, 0.1, *[None] * 7)
    assert r"50\% \textbackslash{}input\{x\} \& $w_c$ & 1.00(10)" in as_latex([line])


@pytest.mark.long
def test_a_model_without_a_transition_gets_every_figure_and_both_reports():
    config = "{preset: smoke, model: {mu: 0.04}, studies: {nonlinear: {budget: 1}}}"
    Path("config.yaml").write_text(config)
    sdtr("run", "all", "extensions")
    assert len(list(Path("results/figures").glob("*.png"))) == 18
    rows = {row["id"]: row for row in json.loads(Path("results/summary.json").read_text())}
    assert [row["paper"] for row in rows.values()] == [None] * len(rows)
    assert (rows["theta"]["value"], rows["theta"]["label"]) == (None, "θ (no transition)")
    for name in ("report", "extensions"):
        text = re.sub('src="[^"]*', "", Path(f"results/{name}.html").read_text("utf-8"))
        assert "this is another model" in text
        assert not re.search(r"\bnan\b|agrees with the paper|0\.2972\(1\)", text)
