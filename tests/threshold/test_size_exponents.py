"""Exponents from the clusters of a search: known answers, honest errors and honest labels."""

import numpy as np
import pytest
import xarray as xr
from support import analysed, stepped
from synthetic import BASE, W_C, critical_curves, searched
from synthetic_clusters import Truth, grown_clusters

import sdtr
from sdtr.analyses.base import Results
from sdtr.analyses.spreading.estimate import add_free_tail, add_spreading
from sdtr.analyses.spreading.plot import EXPONENTS
from sdtr.engines import new_engine
from sdtr.engines.experiment import size_experiment
from sdtr.model.percolation import PLANE
from sdtr.report.study_rows import exponent_rows
from sdtr.report.sweep_rows import overview_line
from sdtr.stats.jackknife import as_resamples, error, estimate
from sdtr.stats.least_squares import Goodness
from sdtr.stats.reweighting import size_sums
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.datasets import is_a_test
from sdtr.threshold.hazard_fit import LAWS
from sdtr.threshold.size_exponents import (
    _WHERE_DIRECTED,
    CHANGE_OVER_HAZARD,
    Pooled,
    _extrapolated,
    clusters_at,
    power_of,
)

PAPER = {"count": 250_000, "limit": 2**15}  # as in the search of the paper preset
SHAPE = ("fractal_dimension", "d_min", "nu_perp")
IN_TIME = ("theta", "delta", "z_sp", "nu_parallel")


def deviations(raw, truth, w_c=None):
    """Of each estimate from the truth, in its errors."""
    clusters, found = clusters_at(raw, BASE), Results()
    own = clusters.values_at(clusters.transition)
    add_spreading(found, clusters, own if w_c is None else w_c, assumes_tail=w_c is None)
    add_free_tail(found, clusters)
    exact = truth.exponents() | {"w_c": W_C}
    estimates = {name: estimate(each) for name, each in found.resamples.items() if each.ndim == 1}
    return {
        name: (value - exact[plain]) / spread
        for name, (value, spread) in estimates.items()
        if (plain := name.removeprefix("sizes_").removeprefix("free_tau_")) in exact
    }


def at_search(raw, **settings):
    return analysed("critical", raw.assign(search_method="cluster_sizes"), **settings)


@pytest.mark.parametrize("offset", [0, -3e-4, 3e-4])
def test_at_the_paper_presets_errors_the_bias_is_under_half_an_error(offset):
    """The offsets are four errors of w_c. The mean over seeds only steadies the errors."""
    exact = (grown_clusters(**PAPER, rng=rng, offset=offset, is_exact=True) for rng in seeds(4))
    runs = [deviations(raw, Truth()) for raw in exact]
    for name in runs[0]:
        assert abs(np.mean([run[name] for run in runs])) < 0.5, name


def seeds(count):
    return map(np.random.default_rng, range(count))


def test_no_exponent_is_assumed_at_a_w_c_that_is_given():
    truth = Truth(fractal_dimension=1.85, d_min=1.2, nu_perp=1.2, tau=2.06)
    raw = grown_clusters(**PAPER, rng=np.random.default_rng(1), truth=truth, is_exact=True)
    found = deviations(raw, truth, w_c=as_resamples(W_C, 0.0))
    for name in (*SHAPE, *(f"sizes_{name}" for name in IN_TIME), "tau", "free_tau_w_c"):
        assert abs(found[name]) < 1, name
    assert abs(deviations(raw, truth)["sizes_delta"]) > 10


def test_errors_cover_the_truth():
    runs = [deviations(grown_clusters(20_000, 2**14, rng), Truth()) for rng in seeds(60)]
    for name in runs[0]:
        scores = np.array([run[name] for run in runs])
        assert (abs(scores) < 2).mean() >= 0.85, name
        assert 0.75 < scores.std() < 1.3, name


def test_many_clusters_that_are_small_give_no_exponent():
    clusters = clusters_at(grown_clusters(10**6, 2048, np.random.default_rng(1)), BASE)
    for quantity in ("gyration", "time"):
        with pytest.raises(NoEstimateError, match=r"too (small|few sizes)"):
            power_of(clusters, quantity, clusters.transition)


def test_a_local_exponent_moves_with_the_hazard_as_stated():
    def measured(w):
        experiment = size_experiment(stepped(w=w), 1024)
        sums = size_sums(experiment, new_engine(experiment).run(0, 20_000)[1])
        sums = sums.sum("group").sel(s=[256, 512, 1024])
        reached = sums["group_reached"].values
        powers = {
            n: np.diff(np.log2(sums[f"group_{n}"].values / reached))
            for n in CHANGE_OVER_HAZARD[PLANE]
        }
        root = (1 - reached[1:] / reached[:-1]) / LAWS[PLANE].hazard
        return LAWS[PLANE].root * LAWS[PLANE].hazard * root ** (1 / LAWS[PLANE].root), powers

    (hazard_below, below), (hazard_above, above) = measured(0.278), measured(0.316)
    for name, ratio in CHANGE_OVER_HAZARD[PLANE].items():
        found = (below[name] - above[name]).sum() / (hazard_below - hazard_above).sum()
        assert found == pytest.approx(ratio, rel=0.2)


@pytest.mark.parametrize(
    ("truth", "crossover", "status", "said"),
    [
        (Truth(), 56, "converged", ""),
        (Truth(), 1500, "converged", "do not yet have the shape of percolation"),
        (Truth(fractal_dimension=1.75), 56, "unresolved", "D_f = 1.7"),
        (Truth(d_min=1.0), 56, "unresolved", "d_min = 1.0"),
    ],
)
def test_critical_checks_the_class_that_it_assumes(truth, crossover, status, said):
    raw = grown_clusters(20_000, 8192, np.random.default_rng(1), truth, crossover=crossover)
    found = at_search(raw)
    assert found["status"] == status
    assert said in found["message"].item()
    assert ("largest clusters" in found["message"].item()) == bool(said)
    assert found[["w_c", "effective_d_min", "effective_d_min_se"]].to_dataarray().notnull().all()


def test_the_joined_estimate_uses_the_covariance():
    rng = np.random.default_rng(1)
    shared, own, other = (xr.DataArray(rng.normal(size=33), dims="resample") for _ in range(3))

    def joined(first, second):
        found = Results()
        found.add("sizes_x", first, Goodness(1, 2))
        found.add("curves_x", second, Goodness(3, 4))
        found.combine("x")
        assert found.fits["x"] == Goodness(4, 6)
        return float(error(found.resamples["x"]))

    assert joined(own, other) < 0.9 * min(error(own), error(other))
    assert joined(shared, 2 * shared + 0.1 * own) == pytest.approx(float(error(shared)))


def test_each_exponent_says_what_it_assumes_and_only_tests_are_held_against_theory():
    clusters = grown_clusters(**PAPER, rng=np.random.default_rng(1))
    raw = searched(
        critical_curves(noise=3e-3), *at_search(clusters)[["w_c", "w_c_se"]].to_dataarray().values
    )
    raw = raw.merge(clusters).assign_attrs(placed_for="spreading")
    tied, told = analysed("spreading", raw), analysed("spreading", raw, w_c=W_C)
    assert tied["exponents_w_c_se"] == pytest.approx(float(raw["search_w_c_se"]), rel=1e-3)
    assert [bool(is_a_test(tied, name)) for name in IN_TIME] == [False, False, True, True]
    assert all(is_a_test(told, name) for name in IN_TIME)
    assert told["sizes_delta_se"] > 1.5 * tied["sizes_delta_se"]
    tests = {row.id for row in exponent_rows(tied) if row.theory and row.against_theory}
    assert tests == {"z_sp", "d_min", "nu_perp", "tau", "free_tau_theta", "free_tau_delta"}
    assert overview_line(tied, EXPONENTS[0]).cells[0] == "θ from the curves alone"
    assert overview_line(told, EXPONENTS[0]).cells[0] == "θ"
    assert len(sdtr.plot(tied).axes) == 6


def test_a_search_goes_on_for_the_exponents_of_its_clusters():
    options = {"relative_tolerance": 0.02, "store": "store", "progress": False, "seed": 2}
    found = sdtr.analyse(stepped(), "fractal", tolerance=0.015, generations=80, **options)
    assert found["status"] == "converged"
    assert found["fractal_dimension_se"] <= found["sizes_fractal_dimension_se"] <= 0.015
    assert abs(found["fractal_dimension"] - Truth().fractal_dimension) < 3 * 0.015


def test_the_error_of_a_directed_radius_holds_a_correction_with_another_power():
    sizes = 2.0 ** np.arange(5, 17)
    noise = np.random.default_rng(1).normal(0, 1e-7, (33, sizes.size))
    pooled = Pooled(sizes, 0.67 - 0.4 * sizes**-0.57 + noise, np.full(sizes.size, 1e4))
    form = _WHERE_DIRECTED["gyration"]
    found, std_error = estimate(_extrapolated(pooled, form, 32).exponent)
    assert std_error / 2 < abs(found - 0.67) < std_error
