"""Placed ensembles give the exponents of percolation, with honest errors."""

import numpy as np
import pytest
import xarray as xr
from percolation import STAND_IN, percolation_sweep
from support import analysed, stepped
from synthetic import searched

import sdtr
from sdtr.analyses.shared_design import Searched
from sdtr.analyses.spreading import design as placing
from sdtr.api.simulation import run_plan
from sdtr.model import RATES as RATE_NAMES
from sdtr.model.percolation import PLANE
from sdtr.threshold.base import CriticalPoint

PERCOLATION = {
    "theta": PLANE.theta,
    "delta": PLANE.delta,
    "z_sp": PLANE.z_sp,
    "nu_parallel": PLANE.nu_parallel,
    "fractal_dimension": PLANE.fractal_dimension,
}
BASE_W_C = 0.29597, 4e-5  # from a long search


def deviations(found, truths):
    return {name: (found[name] - truth) / found[f"{name}_se"] for name, truth in truths.items()}


def placed(model, w_c, w_c_se, seed, store=None, **design):
    near = CriticalPoint("converged", w_c, w_c_se, (0, None), "given", value=w_c, value_se=w_c_se)
    plan = placing.curves(model, Searched(near, xr.Dataset()), placing.Design(**design), seed)
    return run_plan("test", plan, {"progress": False, "workers": 1, "store": store})


@pytest.mark.thorough
def test_design_follows_the_tolerance_the_budget_and_the_realizations():
    def count(**design):
        raw = placed(stepped(), *BASE_W_C, 1, "store", generations=16, **design)
        error = analysed("spreading", raw.assign_attrs(placed_for="spreading"))["theta_se"]
        if not (raw["shortfall"].item() or "realizations" in design):
            assert design["tolerance"] / 2 < error <= design["tolerance"]
        return int(raw["group_size"][0].sum()), raw["shortfall"].item()

    (few, _), (many, said) = count(tolerance=0.06), count(tolerance=0.03)
    assert many > 2 * few
    assert not said
    cut, said = count(tolerance=0.03, budget=0.02)
    assert cut < many / 2
    assert "budget" in said
    assert count(tolerance=0.06, realizations=100) == (100, "")


@pytest.mark.long
def test_a_uniform_signal_has_the_exponents_of_a_branching_process():
    model, options = stepped(D=np.inf), {"relative_tolerance": 0.02, "progress": False}
    found = sdtr.analyse(model, "spreading", realizations=6000, generations=32, **options)
    truths = {"theta": 0, "delta": 1, "nu_parallel": 1, "w_c": 0.0439544}
    assert max(map(abs, deviations(found, truths).values())) < 3
    assert found["status"] == "converged"
    assert found[["z_sp", "scaling_residual"]].to_dataarray().isnull().all()
    failure = sdtr.analyse(model, "fractal", **options)
    assert "no space" in failure["message"].item()


def assert_honest(runs, truths):
    for name, scores in deviations(xr.concat(runs, "seed"), truths).items():
        assert (abs(scores) < 2).mean() >= 0.85, name
        assert 0.5 < scores.std() < 1.4, name  # an error that holds a shift holds its noise too


def scalars(found):
    return found[[name for name, item in found.items() if not item.ndim]]


@pytest.mark.long
def test_bond_percolation_gives_its_threshold_and_exponents():
    runs = []
    for seed in range(12):
        raw = percolation_sweep([0.494, 0.5005, 0.507], 160, 9600, np.random.default_rng(seed))
        found = analysed("spreading", searched(raw, 0.5, 0.01), STAND_IN)
        shape = analysed("fractal", raw, STAND_IN, w_c=0.5)
        runs.append(scalars(found).assign(shape[["fractal_dimension", "fractal_dimension_se"]]))
    results = xr.concat(runs, "seed")
    assert float(results["w_c"].mean()) == pytest.approx(
        0.5, abs=1.4e-3
    )  # three errors of the mean
    assert (results["status"] == "converged").mean() >= 0.9
    assert results["w_c_se"].median() < 2e-3
    assert_honest(runs, {"w_c": 0.5} | {n: v for n, v in PERCOLATION.items() if n != "nu_parallel"})


@pytest.mark.thorough
def test_the_errors_of_reweighted_ensembles_cover_percolation():
    runs = []
    for seed in range(120):
        raw = placed(stepped(), *BASE_W_C, seed, generations=64, realizations=1600)
        names = [n + end for n in PERCOLATION if n != "fractal_dimension" for end in ("", "_se")]
        runs.append(analysed("spreading", raw)[names])
    assert_honest(runs, {n: v for n, v in PERCOLATION.items() if n != "fractal_dimension"})


FAR_REACHING = stepped(D=0.2)
OTHER_RATIOS = stepped(
    D=0.05, decay=0.2, mu=1.5, nu=0.05, w_ts=0.05, w_tr=0.1, w_ds=0.6, w_dr=0.1, dt=0.25
)


def through_both_analyses(model, **design):
    options = {"store": "store", "progress": False, "seed": 2} | design
    found = scalars(sdtr.analyse(model, "spreading", **options))
    shape = sdtr.analyse(model, "fractal", **options)
    assert found["status"] == shape["status"] == "converged"
    found = found.assign(shape[["fractal_dimension", "fractal_dimension_se"]])
    scores = deviations(found, PERCOLATION)
    # The fits measure 1/ν∥, and at errors of a tenth only that is close to normal.
    scores["nu_parallel"] *= found["nu_parallel"] / PERCOLATION["nu_parallel"]
    assert max(map(abs, scores.values())) < 3
    assert "search" in found["assumptions"].item()
    gap = found["w_c"] - found["exponents_w_c"]
    assert abs(gap) < 3 * np.hypot(found["w_c_se"], found["exponents_w_c_se"])
    return found


@pytest.mark.thorough
def test_a_far_reaching_signal_has_the_exponents_of_percolation():
    found = through_both_analyses(FAR_REACHING, tolerance=0.05)
    assert found["theta_se"] < 1.5 * 0.05


@pytest.mark.thorough
def test_other_rates_have_the_exponents_of_percolation_in_any_unit_of_time():
    faster = {name: 10 * getattr(OTHER_RATIOS, name) for name in RATE_NAMES}
    slow = through_both_analyses(OTHER_RATIOS, tolerance=0.03)
    fast = through_both_analyses(
        OTHER_RATIOS.replace(dt=OTHER_RATIOS.dt / 10, **faster), tolerance=0.03
    )
    for name, factor in (dict.fromkeys(PERCOLATION, 1) | {"w_c": 10, "exponents_w_c": 10}).items():
        spread = np.hypot(fast[f"{name}_se"], factor * slow[f"{name}_se"])
        assert abs(fast[name] - factor * slow[name]) < 3 * spread, name
