"""Fits test themselves: planted faults are rejected, and sound data are not."""

import numpy as np
import pytest
import scipy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import analysed
from synthetic import (
    DIMENSION,
    KNOWN,
    W_C,
    critical_curves,
    distance,
    finished_clusters,
    growing_discs,
    removal_sums,
    searched,
    size_counts,
)

from sdtr import Model
from sdtr.stats.jackknife import leave_one_out
from sdtr.stats.least_squares import least_squares, regress


@given(st.integers(0, 2**32), st.integers(3, 12))
def test_the_solver_agrees_with_scipy_whatever_the_scale_of_its_terms(seed, rows):
    rng = np.random.default_rng(seed)
    x, y, errors = np.arange(1.0, rows + 1), rng.normal(size=rows), rng.uniform(0.1, 2, rows)
    best, covariance = scipy.optimize.curve_fit(
        lambda x, a, b: a + b * x, x, y, sigma=errors, absolute_sigma=True
    )
    scales = 10.0 ** rng.integers(-12, 12, 2)
    found = least_squares(np.column_stack([x**0, x]) * scales, y, errors**-2)
    assert found.coefficients * scales == pytest.approx(best, abs=1e-5)
    assert found.covariance * np.outer(scales, scales) == pytest.approx(covariance, rel=1e-3)
    assert found.chi2 == pytest.approx(
        (((y - best[0] - best[1] * x) / errors) ** 2).sum(), abs=1e-8
    )
    assert found.freedom == rows - 2


def test_chi_squared_has_its_distribution_under_correlated_noise_and_wrong_weights():
    rng, t = np.random.default_rng(1), xr.DataArray(np.arange(12.0), dims="t")
    walks = xr.DataArray(rng.normal(size=(300, 32, 12)).cumsum(-1), dims=("run", "group", "t"))
    means = (leave_one_out(walk) / leave_one_out(1 + 0 * walk) for walk in walks)
    fits = [regress(mean + 2 * t, [t], "t").goodness() for mean in means]
    assert {fit.freedom for fit in fits} == {4}
    assert scipy.stats.kstest([fit.chi2 for fit in fits], "chi2", (4,)).pvalue > 0.01


def sizes(seed, **options):
    rng = np.random.default_rng(seed)
    return size_counts([-0.004, 0.001], 2e5, rng, second=0.3, limit=16384, **options)


def removals(seed, **options):
    return removal_sums([0.294, 0.298, 0.302, 0.306, 0.31], noise=0.005, seed=seed, **options)


def curves(seed):
    """The further correction is as large as the leading one at the start of a cluster's life."""
    return searched(critical_curves([0.297, 0.3005, 0.303], noise=3e-3, seed=seed, further=1))


def clusters(seed):
    return finished_clusters(seed, (0.2, 0.22, 0.25, 0.27, 0.28, 0.29), further=0.5)


def discs(seed):
    return growing_discs(seed, further=0.5, lag=0.3)


# Each has a correction that its fit does not know. No fit is told where to start.
SOUND = {
    "sizes": ("critical", lambda seed: sizes(seed, excess=lambda s: s**-1.58), {"w_c": W_C}),
    "removals": ("critical", removals, {"w_c": W_C}),
    "spreading": ("spreading", curves, KNOWN),
    "fractal": ("fractal", curves, {"fractal_dimension": DIMENSION}),
    "subcritical": ("subcritical", clusters, {"size_exponent": 2.39, "radius_exponent": 1.19}),
    "velocity": ("velocity", discs, {"front_asymptotic": 0.174, "area_asymptotic": 0.313}),
}


def judged(analysis, raw, model=None):
    known = {"w_c": W_C} if analysis in ("subcritical", "velocity") else {}
    return analysed(analysis, raw, model, **known)


@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.long
def test_sound_data_are_seldom_rejected_and_their_errors_cover(kind):
    analysis, make, truths = SOUND[kind]
    runs = [judged(analysis, make(seed)) for seed in range(20)]
    assert sum(run["status"] != "converged" for run in runs) <= 1
    scores = np.array(
        [
            [(run[name] - truth) / run[f"{name}_se"] for name, truth in truths.items()]
            for run in runs
        ]
    )
    assert (abs(scores) < 2).mean() >= 0.85
    assert (abs(scores.mean(axis=0)) < 0.7).all()  # three standard errors of the mean
    assert scores.std() > 0.6


def kinked(raw, name, along, at, slope):
    """Beyond `at`, the variable gains this much in its exponent."""
    return raw.assign({name: raw[name] * (along / at).clip(min=1) ** slope})


def kinked_in_time(make, name, at, slope):
    return lambda seed: kinked(raw := make(seed), name, raw.t, at, slope)


def kinked_in_w(make, name, at, slope):
    return lambda seed: kinked(raw := make(seed), name, distance(raw.w), at, slope)


def confined(seed):
    """The radius levels off, as against an edge that no mask declares."""
    raw = curves(seed)
    r2 = raw["group_r2"] / raw["group_removed"]
    return raw.assign(group_r2=raw["group_r2"] / (1 + (r2 / r2.max()) ** 3) ** (1 / 3))


PLANTED = {
    # Clusters reach s with probability s^-0.189 in three dimensions, and s^-0.055 in the plane.
    "sizes with the tail of another class": (
        "critical",
        lambda s: sizes(s, excess=lambda _: 0.085),
    ),
    "sizes with a kink": ("critical", lambda s: sizes(s, excess=lambda size: 0.01 * (size > 3000))),
    "removals in three dimensions": ("critical", lambda s: removals(s, theta=0.49, z_sp=1.45)),
    "removals with a kink": ("critical", kinked_in_time(removals, "group_removed", 900, 0.1)),
    "n with a kink": ("spreading", kinked_in_time(curves, "group_transformed", 1500, 0.05)),
    "P with a kink": ("spreading", kinked_in_time(curves, "group_active", 1500, -0.05)),
    "mass with a kink": ("fractal", kinked_in_time(curves, "group_removed", 2500, 0.1)),
    "spreading against an edge": ("spreading", confined),
    "a fractal against an edge": ("fractal", confined),
    "mean sizes with a kink": ("subcritical", kinked_in_w(clusters, "size", 0.1, 1.5)),
    "speeds with a kink": ("velocity", kinked_in_w(discs, "group_r2", 0.08, 1.5)),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_rejected(fault):
    analysis, make = PLANTED[fault]
    for seed in range(2):
        found = judged(analysis, make(seed))
        assert found["status"] != "converged"
        assert "sdtr failed" not in found["message"].item()


@pytest.mark.parametrize("kind", ["spreading", "fractal", "subcritical", "velocity"])
def test_clusters_that_reach_the_edge_of_a_mask_are_rejected(kind):
    analysis, make, _ = SOUND[kind]
    found = judged(analysis, make(0), Model(mask=np.ones((21, 21))))
    assert found["status"] == "unresolved"
    assert "edge of the mask" in found["message"].item()
