"""Estimators on data with known answers, and the coverage of their error bars."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import run_engine

from sdtr import Model
from sdtr.analysis.curves import LONG_NAMES, means_and_errors, total_replicas
from sdtr.analysis.fits import fit_increments, regress
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.notation import compact, from_compact
from sdtr.analysis.resampling import as_replicas, error, estimate, value
from sdtr.analysis.slopes import local_slopes, window_slope
from sdtr.analysis.velocity import front_speed
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble
from sdtr.measure.ensembles import raw_ensemble


def replicas_of(ensemble):
    return curve_replicas(raw_ensemble(ensemble))


TIMES = xr.DataArray(
    t := np.array(Experiment(model=Model(), t_max=5000).sample_times[1:]), {"t": t}
)


@given(st.floats(-2, 2), st.floats(1.3, 4))
def test_local_slopes_of_a_power_law_are_its_exponent(exponent, window):
    slopes = local_slopes(3 * TIMES**exponent, window, 20)
    assert slopes.values == pytest.approx(exponent, abs=1e-10)
    assert slopes.t[-1] == pytest.approx(5000 / window)


@given(st.floats(-2, -0.5), st.floats(1.3, 4))
def test_the_slope_of_a_correction_is_that_of_its_window(power, window):
    slopes = local_slopes(np.exp((TIMES[TIMES > 10] / 100) ** power), window, 200)
    expected = window_slope(power, window) * (slopes.t.values / 100) ** power
    assert slopes.values == pytest.approx(expected, rel=0.02)


@given(st.floats(-2, 2), st.floats(-50, 50), st.floats(0, 10))
def test_a_fit_of_increments_removes_a_correction_whatever_its_weights(exponent, offset, scatter):
    logs = 3 + exponent * np.log(TIMES) + offset / TIMES
    fitted = fit_increments(logs, [np.log(t), 1 / t], np.diff(np.log(t)), scatter)
    assert fitted.solution.coefficients == pytest.approx([exponent, offset], abs=1e-8)


def test_a_fit_through_missing_data_is_missing():
    y = xr.DataArray([[1, 2, 3], [1, np.nan, 3]], {"row": [0, 1], "x": [0, 1, 2]})
    np.testing.assert_allclose(regress(y, [y.x], "x").terms[1], [1, np.nan])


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
        return estimate(front_speed(replicas_of(Ensemble(experiment, 64, tally)), 2))

    speeds, errors = np.array([speed(seed) for seed in range(60)]).T
    assert speeds.std(ddof=1) / errors.mean() == pytest.approx(1, abs=0.25)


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
