"""The search for the critical point."""

import math

import numpy as np
import pytest
from support import stored_realizations

import sdtr
from sdtr import InputError, Model
from sdtr.model import RATES


@pytest.fixture(scope="module")
def base_point():
    return sdtr.find_critical(Model(), 2e-3)


def test_errors_cover_the_exact_threshold_of_the_branching_process():
    exact = 0.4 / (0.5 * 0.4 / -math.expm1(-0.02) - 1)
    points = [sdtr.find_critical(Model(D="inf"), 1e-3, seed=seed) for seed in range(6)]
    scores = np.array([(point.w_c - exact) / point.w_c_se for point in points])
    assert {point.status for point in points} == {"converged"}
    assert np.sqrt(np.mean(scores**2)) < 2
    assert max(point.w_c_se for point in points) < 0.005 * exact


def test_scatter_over_seeds_matches_the_errors():
    points = [sdtr.find_critical(Model(), 2e-3, seed=seed) for seed in range(20)]
    errors = np.array([point.w_c_se for point in points])
    assert errors.max() <= 2e-3
    assert (
        1 / 1.5
        < np.std([point.w_c for point in points], ddof=1) / np.sqrt(np.mean(errors**2))
        < 1.5
    )


def test_the_error_of_a_short_search_takes_in_its_bias():
    """Here the shortest searches come out 2.2e-4 above long ones, with as much noise again."""
    point = sdtr.find_critical(Model(D=0.3), 1e-3)
    assert point.w_c_se > math.hypot(2.2e-4, 2e-4)
    assert abs(point.w_c - 0.08116) < 2.5 * point.w_c_se


def test_a_loose_tolerance_is_met_by_short_runs(base_point):
    point = sdtr.find_critical(Model(), 0.05)
    assert point.t_max < base_point.t_max / 2
    assert abs(point.w_c - base_point.w_c) < point.w_c_se <= 0.05


def test_ten_times_the_rates_give_ten_times_w_c(base_point):
    base = Model()
    fast = Model(**{rate: 10 * getattr(base, rate) for rate in RATES}, dt=0.04)
    slow, quick = base_point, sdtr.find_critical(fast, 2e-2)
    assert abs(quick.w_c - 10 * slow.w_c) < 3 * math.hypot(quick.w_c_se, 10 * slow.w_c_se)
    assert quick.t_max == pytest.approx(slow.t_max / 10, rel=0.1)


@pytest.mark.parametrize(
    "parameters", [{"w_ds": 0}, {"nu": 0}, {"dilution": 0.2, "irradiated_radius": 3}]
)
def test_the_epidemic_dies_below_what_is_found_and_spreads_above(parameters):
    point = sdtr.find_critical(Model(**parameters), 0.01)
    assert point.status == "converged"
    grid = {"w": [0.95 * point.w_c, 1.05 * point.w_c]}
    single = Model(**parameters).replace(irradiated_radius=0)
    activity = sdtr.sweep(single, grid, t_max=4000, realizations=400)["n_transformed"]
    below, above = np.log2(activity.sel(t=4000) / activity.sel(t=1000)) / 2
    assert below < 0.35
    assert above > 0.8


def test_a_search_is_deterministic_ignores_w_and_reuses_the_store():
    first = sdtr.find_critical(Model(w=0.01), 5e-3, store="results/store", workers=1)
    stored = stored_realizations()
    assert stored == first.realizations
    assert sdtr.find_critical(Model(w=7), 5e-3, store="results/store") == first
    assert stored_realizations() == stored
    assert sdtr.find_critical(Model(), 5e-3, workers=3) == first


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"D": 0}, "D=0"),
        ({"mu": 0.04}, "mu is too small"),
        ({"mu": 0.12}, "every T cell emits"),
        ({"w_ts": 0, "w_tr": 0}, "how soon"),
    ],
)
def test_no_transition(parameters, reason):
    point = sdtr.find_critical(Model(**parameters))
    assert (point.status, point.w_c, point.w_c_se) == ("no_transition", None, None)
    assert reason in point.message


@pytest.mark.parametrize("budget", [0.05, 3])
def test_out_of_budget_gives_the_bracket_so_far(budget, base_point):
    point = sdtr.find_critical(Model(), 1e-6, budget=budget)
    assert point.status == "unresolved"
    assert "budget" in point.message
    assert 0 < point.bracket[0] < base_point.w_c < (point.bracket[1] or math.inf)


def test_a_small_mask_is_named_as_the_obstacle():
    point = sdtr.find_critical(Model(mask=np.ones((41, 41))))
    assert point.status == "unresolved"
    assert "mask" in point.message


def test_a_model_without_removal_is_refused():
    with pytest.raises(InputError, match="dynamic percolation"):
        sdtr.find_critical(Model(nu=0, w_tr=0, w_dr=0))
