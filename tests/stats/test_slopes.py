"""Local slopes and fits of time curves, on data with known answers."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sdtr import Model
from sdtr.engines.experiment import Experiment
from sdtr.stats.least_squares import fit_increments, local_slopes, regress, window_slope
from sdtr.stats.notation import from_compact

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


def test_the_papers_notation():
    assert from_compact("3.15(5)e-3") == (3.15e-3, 5e-5)
    assert from_compact("2/45") == (2 / 45, None)
