"""The fit of a pair of ensembles, on made-up sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import analysed
from synthetic import paired_counts


def score(found, truth=0.5):
    return float((found["mu_c"] - truth) / found["mu_c_se"])


@given(st.floats(-0.004, 0.004), st.floats(0.001, 0.008), st.sampled_from([-1.0, 0.3, 0.7]))
def test_a_pair_gives_the_threshold_and_the_direction(middle, step, gain):
    found = analysed("critical", paired_counts([middle - step, middle + step], 1e7, gain=gain))
    assert abs(score(found)) < 0.1
    assert found["spreads"] == ("above" if gain > 0 else "below")


def test_errors_of_the_paired_fit_cover():
    rng = np.random.default_rng(1)
    pairs = (rng.normal(0, [0.004, 0.002]) for _ in range(150))
    samples = (
        paired_counts([a - 0.015, a + 0.015, b - 0.01, b + 0.01], 8000, rng) for a, b in pairs
    )
    scores = np.array([score(analysed("critical", raw)) for raw in samples])
    assert abs(scores.mean()) < 0.25
    assert 0.85 < scores.std() < 1.15


@pytest.mark.parametrize(
    "raw",
    [
        paired_counts([-0.0001, 0.0001], 8000, np.random.default_rng(1)),
        paired_counts([-0.2, -0.18], 8000, np.random.default_rng(1)),
        paired_counts([-0.005, 0.005], 1e6, excess=lambda size: 0.01 * (size > 1000)),
        paired_counts([-0.005, 0.005], 1e6, excess=lambda size: 0.085),
    ],
    ids=["no slope", "far off", "a kink", "another class"],
)
def test_pairs_that_cannot_give_a_threshold_are_rejected(raw):
    assert analysed("critical", raw)["status"] == "too_little_data"
