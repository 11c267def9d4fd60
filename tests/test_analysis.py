"""Estimators on data with known answers, and the coverage of their error bars."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from percolation import percolation_curves
from support import run_engine

from sdtr import Model
from sdtr.analysis.curves import LONG_NAMES, means_and_errors, total_replicas
from sdtr.analysis.fits import regress
from sdtr.analysis.notation import compact, from_compact
from sdtr.analysis.resampling import as_replicas, error, estimate, value
from sdtr.analysis.slopes import departure, extrapolate, local_slopes
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble
from sdtr.measure.ensembles import replicas_of
from sdtr.paper.shared import front_speed
from sdtr.paper.spreading import analyse
from sdtr.theory import exponents

TIMES = xr.DataArray(
    t := np.array(Experiment(model=Model(), t_max=5000).sample_times[1:]), {"t": t}
)


@given(st.floats(-2, 2), st.floats(1.3, 4))
def test_local_slopes_of_a_power_law_are_its_exponent(exponent, window):
    slopes = local_slopes(3 * TIMES**exponent, window, 20)
    assert slopes.values == pytest.approx(exponent, abs=1e-10)
    assert slopes.t[-1] == pytest.approx(5000 / window)


def test_extrapolation_removes_a_correction_in_one_over_t():
    slopes = local_slopes(TIMES**0.6 * np.exp(30 / TIMES), 2, 100)
    assert abs(slopes[-1] - 0.6) > 0.01
    assert float(extrapolate(slopes)) == pytest.approx(0.6, abs=3e-4)


@pytest.mark.parametrize("excess", [-0.1, 0, 0.1])
def test_departure_has_the_sign_of_the_excess(excess):
    removed = (TIMES + 20) ** 1.6 * np.exp(excess * (TIMES / 5000) ** (1 / 1.5))
    assert float(departure(removed, 200, 0.6, 1.5, [1, 2])) == pytest.approx(
        1.45 * excess, abs=0.015
    )


def test_a_fit_through_missing_data_is_missing():
    y = xr.DataArray([[1, 2, 3], [1, np.nan, 3]], {"row": [0, 1], "x": [0, 1, 2]})
    np.testing.assert_allclose(regress(y, [y.x], "x")[1], [1, np.nan])


def test_the_jackknife_error_of_a_mean_is_the_usual_one():
    sample = np.random.default_rng(0).normal(size=32)
    mean = total_replicas(sample) / total_replicas(np.ones(32))
    assert estimate(mean) == pytest.approx((sample.mean(), sample.std(ddof=1) / 32**0.5))


def test_an_outside_estimate_keeps_its_error():
    assert estimate(as_replicas(0.3, 0.01)) == pytest.approx((0.3, 0.01))


def test_error_bars_of_the_curves_cover_the_truth():
    truth = means_and_errors(*run_engine(Model(), 400_000, t_max=100, seed=0), 400_000)
    direct, resampled = [], []
    for seed in range(1, 401):
        experiment, tally = run_engine(Model(), 500, t_max=100, seed=seed)
        curves = means_and_errors(experiment, tally, 500)
        direct.append(
            [(curves[name][-1] - truth[name][-1]) / curves[f"{name}_se"][-1] for name in LONG_NAMES]
        )
        if seed <= 200:
            last = replicas_of(Ensemble(experiment, 500, tally)).isel(t=-1)
            resampled.append(
                [(value(last[name]) - truth[name][-1]) / error(last[name]) for name in LONG_NAMES]
            )
    for scores in (np.array(direct), np.array(resampled)):
        assert scores.std(axis=0) == pytest.approx(1, abs=0.16)
        assert (abs(scores) < 2).mean(axis=0).min() > 0.9


def test_the_error_of_the_front_speed_matches_its_scatter():
    def speed(seed):
        experiment, tally = run_engine(Model(w=1), 64, t_max=200, seed=seed)
        return estimate(front_speed(replicas_of(Ensemble(experiment, 64, tally))))

    speeds, errors = np.array([speed(seed) for seed in range(60)]).T
    assert speeds.std(ddof=1) / errors.mean() == pytest.approx(1, abs=0.25)


def test_least_curvature_finds_the_threshold_of_bond_percolation():
    known = {"w_c": 0.5, "theta": exponents.THETA, "delta": exponents.DELTA, "z_sp": exponents.Z_SP}
    runs = []
    for seed in range(40):
        curves = percolation_curves([0.497, 0.5005, 0.504], 160, 6400, np.random.default_rng(seed))
        runs.append(analyse(curves, window=2, t_min=16))
    results = xr.concat(runs, "seed")
    assert float(results["w_c"].mean()) == pytest.approx(0.5, abs=5e-4)
    assert results["w_c_se"].median() < 2e-3
    for name, truth in known.items():
        assert (abs(results[name] - truth) < 2 * results[f"{name}_se"]).mean() >= 0.85, name


@pytest.mark.parametrize(
    ("number", "spread", "text"),
    [
        (0.29588, 3.1e-4, "0.2959(3)"),
        (0.29588, 1.6e-4, "0.29588(16)"),
        (1234.4, 56, "1234(56)"),
        (1, 0.096, "1.00(10)"),
        (2 / 15, None, "0.133333"),
        (np.nan, 1, "–"),
    ],
)
def test_compact_notation(number, spread, text):
    assert compact(number, spread) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-9, 10))
def test_compact_notation_reads_back(number, spread):
    read, read_spread = from_compact(compact(number, spread))
    assert abs(read - number) < spread / 4
    assert read_spread == pytest.approx(spread, rel=0.2)


def test_the_papers_notation():
    assert from_compact("3.15(5)e-3") == (3.15e-3, 5e-5)
    assert from_compact("2/45") == (2 / 45, None)
