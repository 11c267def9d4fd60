"""Closed forms against known values and against integration of the equations."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from sdtr import Model
from sdtr.model.percolation import PLANE
from sdtr.paper.transitions import named_changes
from sdtr.theory.mean_field import (
    diffusive_threshold,
    diffusive_trajectory,
    final_removed,
    locate_jump,
    pulled_front_speed,
    simple_threshold,
    uniform_rates,
    uniform_trajectory,
)


def test_thresholds():
    second = Model(**named_changes()["second_set"])
    assert simple_threshold(Model(mu=0.2)) == pytest.approx(2 / 15, rel=1e-12)
    assert (
        simple_threshold(Model())
        == diffusive_threshold(Model(D="inf"))
        == pytest.approx(2 / 45, rel=1e-12)
    )
    assert simple_threshold(second) == pytest.approx(2.29e-3, abs=5e-6)
    assert diffusive_threshold(Model(mu=0.2)) == pytest.approx(0.195878, abs=5e-7)
    assert diffusive_threshold(second) == pytest.approx(2.312e-3, abs=5e-7)
    assert diffusive_threshold(Model(D=0)) == pytest.approx(0.1161, abs=5e-5)
    assert simple_threshold(Model(mu=0.05)) is None
    assert diffusive_threshold(Model(D=0, w_ds=0)) is None


def test_exponents():
    values = PLANE.theta, PLANE.delta, PLANE.z_sp, PLANE.nu_parallel
    assert values == pytest.approx((0.58447, 0.09212, 1.76871, 1.50769), abs=1e-5)


RATE = st.floats(0.05, 1)


@pytest.mark.parametrize(
    ("threshold", "trajectory"),
    [(simple_threshold, uniform_trajectory), (diffusive_threshold, diffusive_trajectory)],
)
@settings(max_examples=20)
@given(
    st.builds(
        Model,
        D=RATE,
        decay=RATE,
        mu=st.floats(1, 5),
        nu=RATE,
        w_ts=RATE,
        w_tr=RATE,
        w_ds=RATE,
        w_dr=RATE,
        dt=st.just(0),
    )
)
def test_the_signal_starts_to_grow_at_the_closed_form(threshold, trajectory, model):
    w_c = threshold(model)
    assume(w_c is not None and w_c < 10)
    for factor in (1 - 1e-5, 1 + 1e-5):
        early, late = trajectory(model.replace(w=factor * w_c), np.array([500.0, 1500.0]))["signal"]
        assert (late > early) == (factor > 1)


def test_the_final_size_vanishes_below_the_threshold():
    assert final_removed(Model(mu=0.2, w=0.133)) < 1e-9
    assert 0.005 < final_removed(Model(mu=0.2, w=0.134)) < 0.01


@pytest.mark.parametrize(("mu", "w"), [(10, 0.4578), (20, 0.15336)])
def test_the_jump(mu, w):
    assert locate_jump(Model(mu=mu, power=2), 0.01, 0, 1) == pytest.approx((w, w), abs=6e-5)


@pytest.mark.parametrize("parameters", [{}, {"D": 0.1, "w": 0.15}, {"D": 1, "w": 1}])
@pytest.mark.long
def test_the_pulled_speed_is_that_of_the_spatial_equations(parameters):
    """A straight front along an axis, so that the lattice reduces to a line."""
    model, sites = Model(dt=0, **parameters), 500
    expected = pulled_front_speed(model)

    def rates(_, flat):
        values = flat.reshape(5, sites)
        change = np.array(uniform_rates(model)(values, 0))
        change[4] += model.D * np.diff(np.pad(values[4], 1, mode="edge"), 2)
        return change.ravel()

    start = np.zeros((5, sites))
    start[0], start[4, 0] = 1, 1
    times = np.array([200, 400]) / expected
    fixed_step = {"max_step": 0.5, "first_step": 0.5, "atol": 1, "rtol": 1}
    solution = solve_ivp(rates, (0, times[1]), start.ravel(), t_eval=times, **fixed_step)
    removed = solution.y.reshape(5, sites, 2)[3]
    position = removed.sum(axis=0) / removed[80]
    assert np.diff(position)[0] / np.diff(times)[0] == pytest.approx(expected, rel=0.02)


def test_no_front_below_the_threshold():
    assert pulled_front_speed(Model(w=0.04)) == pulled_front_speed(Model(D=0)) == 0
