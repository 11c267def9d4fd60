"""The fit that gives w_c from cluster sizes, on made-up data."""

import numpy as np
import pytest
from critical_fits import BASE, fitted, score
from hypothesis import example, given
from hypothesis import strategies as st
from synthetic import W_C, size_counts

from sdtr.threshold import hazard_fit
from sdtr.threshold.curve_fit import departure, removal_rate
from sdtr.threshold.hazard_fit import ScoredHazards


@given(st.floats(-0.008, 0.008), st.floats(-0.1, 0.1), st.floats(0.3, 2))
@example(0.003, 0.0, 1.0)  # where x pauses before the fit has settled
def test_sizes_give_w_c_whatever_the_offset_and_the_corrections(offset, first, second):
    found = fitted(size_counts([-0.02, offset], 1e6, first=first, second=second))
    assert abs(score(found)) < 0.1
    assert found["w_c_se"] < 2e-3 * W_C
    assert found["method"] == "cluster_sizes"


def test_errors_of_the_size_fit_cover():
    rng = np.random.default_rng(1)
    samples = [
        size_counts(rng.normal(0, [0.008, 0.004]), 5000, rng, second=0.3) for _ in range(150)
    ]
    scores = np.array([score(fitted(raw)) for raw in samples])
    assert abs(scores.mean()) < 0.25
    assert 0.85 < scores.std() < 1.15


def test_one_correction_would_not_be_enough(monkeypatch):
    raw = size_counts([0], 1e6, first=-0.3, second=2)
    assert abs(score(fitted(raw, smallest_size=32))) < 0.1
    monkeypatch.setitem(
        hazard_fit.PERCOLATING, 2, hazard_fit.PERCOLATING[2]._replace(corrections=(72 / 91,))
    )
    assert score(fitted(raw, smallest_size=32)) < -3


def test_the_fit_starts_after_the_mean_field_regime():
    starts = [
        ScoredHazards.of(size_counts([0], 1e5, second=second), BASE).best_fit().first
        for second in (0.3, 5)
    ]
    assert starts == [16, 256]


def test_an_ensemble_whose_weights_have_degraded_is_left_out():
    alone, pooled = (size_counts(offsets, 1e5) for offsets in ([0.001], [-0.3, 0.001]))
    pooled["reached"][0] *= 0.5 ** np.arange(pooled.sizes["s"])  # nothing that the fit may use
    assert float(fitted(pooled)["w_c"]) == pytest.approx(float(fitted(alone)["w_c"]))
    near = fitted(size_counts([-0.002, 0.001], 1e5))
    assert near["w_c_se"] < 0.8 * fitted(alone)["w_c_se"]


@pytest.mark.parametrize(
    "raw",
    [size_counts([0], 40), size_counts([0], 1e5, second=50), size_counts([-0.3], 1e5)],
    ids=["few clusters", "mean-field sizes only", "far from w_c"],
)
def test_sizes_that_cannot_give_w_c_are_rejected(raw):
    found = fitted(raw)
    assert found["status"] == "too_little_data"
    assert float(found["w_c_simple"]) == pytest.approx(2 / 45)


@pytest.mark.parametrize("excess", [-0.2, 0, 0.2])
def test_departure_is_the_excess_over_the_power_law(excess):
    t = np.geomspace(1, 2000, 4000)
    rate = t**0.6 * np.exp(20 / (t + 20) + excess * (t / 2000) ** (1 / 1.5))
    removed = np.append(1e-3, (rate[1:] + rate[:-1]) / 2 * np.diff(t)).cumsum()
    found = departure(*removal_rate(t, removed, 200, 2000), 0.6, 1.5, [1, 2]).coefficients[0]
    assert found == pytest.approx(excess, abs=0.02)
