"""The subcritical and velocity analyses on made-up data: known answers, and data to reject."""

import math

import numpy as np
import pytest
from synthetic import W_C, distance, finished_clusters, growing_discs

import sdtr

QUIET = {"progress": False}


def test_subcritical_exponents_carry_the_error_of_w_c():
    raw = finished_clusters(0)
    sure, unsure = (sdtr.analyse(raw, "subcritical", w_c=W_C, w_c_se=se) for se in (0, 0.002))
    assert sure["size_exponent_se"] < 0.1
    assert unsure["size_exponent_se"] > 2 * sure["size_exponent_se"]


@pytest.mark.parametrize("radius", [0, 3])
def test_fronts_that_still_gain_speed_give_the_exponent_of_steady_ones(radius):
    steady, gaining = (
        sdtr.analyse(raw.assign_attrs(irradiated_radius=radius), "velocity", w_c=W_C)
        for raw in (growing_discs(0), growing_discs(0, lag=0.3))
    )
    assert steady["front_speed"].values == pytest.approx(distance(steady.w) ** 0.174, rel=0.03)
    assert abs(gaining["front_exponent"] - steady["front_exponent"]) > 0.03
    for name in ("front_asymptotic", "area_asymptotic"):
        assert abs(gaining[name] - steady[name]) < 1e-3


@pytest.mark.parametrize(
    ("analysis", "raw", "w_c", "status"),
    [
        ("subcritical", finished_clusters(0), 0.26, "too_little_data"),
        ("subcritical", finished_clusters(0, count=40), W_C, "too_little_data"),
        (
            "subcritical",
            (c := finished_clusters(0)).assign(active=c.active + 1),
            W_C,
            "too_little_data",
        ),
        ("velocity", growing_discs(0), 0.33, "too_little_data"),
        ("velocity", growing_discs(0, growth=0.88), W_C, "too_little_data"),
        ("velocity", growing_discs(0).assign_attrs(D=math.inf), W_C, "unresolved"),
    ],
)
def test_data_that_give_no_exponent_are_rejected(analysis, raw, w_c, status):
    found = sdtr.analyse(raw, analysis, w_c=w_c)
    assert (found["status"].item(), bool(found["message"].item())) == (status, True)
    assert np.isnan(found["size_exponent" if analysis == "subcritical" else "front_exponent"])


def test_a_range_that_misses_w_c_keeps_its_means_and_gives_no_exponent():
    options = {"t_max": 5000, "realizations": 128, "per_realization": True, "groups": True}
    raw = sdtr.sweep(grid={"w": [0.1, 0.13, 0.16, 0.2]}, **options, **QUIET)
    found = sdtr.analyse(raw, "subcritical")
    assert found["status"] == "misses_w_c"
    assert np.isnan(found["size_exponent"])
    assert found["size"].values == pytest.approx(raw["size"].mean("realization").values)
    assert sdtr.analyse(raw, "subcritical", w_c=0.296)["status"] == "converged"
