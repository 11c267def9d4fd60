"""Analyses over grids, through the Python interface."""

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from synthetic import W_C, growing_discs

import sdtr
from sdtr import InputError, Model
from sdtr.analyses.adaptive import AdaptiveDesign
from sdtr.analyses.velocity import design as velocity
from sdtr.api.simulation import run_plan
from sdtr.model import RATES
from sdtr.model.percolation import PLANE
from sdtr.sweeps.datasets import each_point, grid_of, stack, unpadded
from sdtr.sweeps.grid import Grid, StableStep

QUIET = {"progress": False}
LOOSE = {"relative_tolerance": 0.02, **QUIET}
BELOW = {"p_distances": [0.09, 0.12, 0.16, 0.22], "realizations": 256, **LOOSE}
ABOVE = {"p_distances": [0.15, 0.19, 0.24, 0.3], "generations": 30, "front_generations": 5, **LOOSE}


@given(st.lists(st.sets(st.integers(1, 6), max_size=4), min_size=4, max_size=4))
def test_points_with_their_own_axes_come_back_from_a_stack(axes):
    parts = [
        xr.Dataset({"y": ("t", np.sqrt(t)), "note": "x" * len(t)}, {"t": t})
        for t in (np.array(sorted(times), float) for times in axes)
    ]
    whole = stack(parts, {"D": [1, 2], "mu": [3, 4]})
    for part, point in zip(parts, each_point(whole, grid_of(whole)), strict=True):
        assert point.drop_vars(["D", "mu"]).identical(part)


def test_a_studys_step_is_halved_only_where_needed():
    grid = Grid(grid={"D": [0.02, 0.3, 1, "inf"]}, model={"dt": StableStep(0.4)})
    assert [model.dt for model in grid.models] == [0.4, 0.4, 0.1, 0.4]


def test_a_point_without_a_transition_does_not_stop_the_others():
    found = sdtr.analyse(Model(dt=0.4), "subcritical", grid={"mu": [0.01, 0.5]}, **BELOW)
    assert found["status"].values.tolist() == ["no_transition", "converged"]
    assert found["size_exponent"].isnull().values.tolist() == [True, False]
    point = found.sel(mu=0.5)
    assert abs(point["size_exponent"] - PLANE.gamma) < 3 * point["size_exponent_se"]


def test_ten_times_the_rates_give_ten_times_the_speed():
    fast = Model(**{rate: 10 * getattr(Model(), rate) for rate in RATES})
    slow, quick = (sdtr.analyse(model, "velocity", **ABOVE) for model in (Model(), fast))
    for name, factor in (("w_c", 10), ("front_exponent", 1), ("area_exponent", 1)):
        spread = math.hypot(quick[f"{name}_se"], factor * slow[f"{name}_se"])
        assert abs(quick[name] - factor * slow[name]) < 3 * spread
    same = sdtr.sweep(fast, {"w": 10 * slow.w}, t_max=80, realizations=64, groups=True, **QUIET)
    speeds = sdtr.analyse(same, "velocity", w_c=10 * float(slow["w_c"]))["front_speed"]
    assert speeds.values == pytest.approx(10 * slow["front_speed"].values, rel=0.08)


def test_young_fronts_sharpen_the_asymptotic_exponents_alone():
    design = velocity.Design(relative_tolerance=0.02)
    adaptive = AdaptiveDesign(analysis="velocity", design=design, seed=2)
    raw = run_plan("velocity", adaptive.plan(), QUIET)
    far = unpadded(raw.isel(w=-1))
    assert far["young_group_size"].sum() > 8 * far["group_size"].sum()
    assert far["young_group_removed"].dropna("t").t[-1] < far.t[-1] / 2
    without = raw.drop_vars([name for name in raw if name.startswith("young_")])
    sharp, rough = (sdtr.analyse(each, "velocity", **QUIET) for each in (raw, without))
    assert sharp["front_speed"].identical(rough["front_speed"])
    assert sharp["front_asymptotic_se"] < 0.8 * rough["front_asymptotic_se"]
    expected = PLANE.nu_parallel - PLANE.nu
    assert abs(sharp["front_asymptotic"] - expected) < 3 * sharp["front_asymptotic_se"]


def test_a_plain_sweep_is_analysed_as_the_one_with_groups():
    options = {"grid": {"w": [0.5, 0.6, 0.8, 1]}, "t_max": 300, "realizations": 64, **QUIET}
    plain, grouped = sdtr.sweep(**options, groups=False), sdtr.sweep(**options)
    expected = sdtr.analyse(grouped, "velocity", w_c=W_C)
    assert expected["status"] == "converged"
    assert sdtr.analyse(plain, "velocity", w_c=W_C, **QUIET).identical(expected)
    assert ("group_size" in grouped, "group_size" in plain) == (True, False)


@pytest.mark.parametrize(
    ("source", "analysis", "settings", "cause"),
    [
        (Model(), "spreding", {}, "did you mean 'spreading'"),
        (Model(), "velocity", {"realisations": 5}, "did you mean 'realizations'"),
        (Model(), "critical", {"grid": {"w": [1, 2]}}, "around w_c"),
        (growing_discs(0), "subcritical", {}, "per_realization"),
        (growing_discs(0).isel(w=[0, 1]), "velocity", {}, "at least 3 values of w"),
        (growing_discs(0), "velocity", {"realizations": 64}, "these are given"),
        (growing_discs(0).assign_attrs(partial=1), "velocity", {}, "unfinished"),
        (xr.Dataset({"x": 1}), "critical", {}, "no ensembles"),
        (3, "critical", {}, "not int"),
    ],
)
def test_what_cannot_be_served_is_refused(source, analysis, settings, cause):
    with pytest.raises(InputError, match=cause):
        sdtr.analyse(source, analysis, **settings)


def test_mean_field_thresholds():
    assert sdtr.mft(Model(mu=0.2))["w_c_simple"] == pytest.approx(2 / 15)
    assert sdtr.mft(Model(mu=0.01)) == {"w_c_simple": None, "w_c_diffusive": None}
