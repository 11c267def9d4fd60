"""The spreading and fractal analyses: known answers, data to decline, and honest errors."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from percolation import STAND_IN, percolation_sweep
from support import analysed
from synthetic import DIMENSION, KNOWN, critical_curves, searched

import sdtr
from sdtr import Model
from sdtr.analysis.registry import ANALYSES
from sdtr.api.running import run_plan
from sdtr.errors import InputError
from sdtr.measure import spreading as placing
from sdtr.measure.at_critical import Searched
from sdtr.measure.critical_point import CriticalPoint
from sdtr.model import RATES as RATE_NAMES
from sdtr.model.percolation import PLANE

PERCOLATION = {
    "theta": PLANE.theta,
    "delta": PLANE.delta,
    "z_sp": PLANE.z_sp,
    "nu_parallel": PLANE.nu_parallel,
    "fractal_dimension": PLANE.fractal_dimension,
}
BASE_W_C = 0.29597, 4e-5  # from a long search


def deviations(found, truths):
    return {name: (found[name] - truth) / found[f"{name}_se"] for name, truth in truths.items()}


def test_spreading_finds_known_exponents_and_assumes_none():
    found = analysed("spreading", critical_curves())
    assert found["status"] == "converged"
    assert "assumes no exponent" in found["assumptions"].item()
    for name, within in {"w_c": 2e-5, "theta": 1e-3, "delta": 3e-4, "z_sp": 3e-4}.items():
        assert float(found[name]) == pytest.approx(KNOWN[name], abs=within)
    assert float(found["nu_parallel"]) == pytest.approx(KNOWN["nu_parallel"], abs=0.01)
    assert (np.sign(found["curvature"]) == np.sign(found.w - KNOWN["w_c"])).all()
    for name in ("theta", "delta", "z_sp"):
        assert float(found[f"fitted_{name}"][0]) == pytest.approx(float(found[name]))
        drawn = np.interp(1 / found.t, found.inverse_t, found[f"fitted_{name}"])
        assert drawn == pytest.approx(found[f"critical_{name}"].values, abs=3e-4)


@settings(max_examples=3)
@given(st.sampled_from([1e-3, 0.5, 64, 1e4]))
def test_the_unit_of_time_changes_only_w_c(factor):
    raw = critical_curves(noise=3e-3)
    model = Model(dt=0.4 / factor, **{name: factor * getattr(Model(), name) for name in RATE_NAMES})
    scaled = raw.assign_coords(t=raw.t / factor, w=raw.w * factor)
    plain, found = analysed("spreading", raw), analysed("spreading", scaled, model)
    for name in KNOWN:
        expected = plain[name] * (factor if name == "w_c" else 1)
        assert float(found[name]) == pytest.approx(float(expected), rel=1e-5)


def test_one_correction_is_not_enough():
    found = analysed("spreading", critical_curves(), corrections=1)
    assert abs(found["z_sp"] - KNOWN["z_sp"]) > 3e-3


def test_exponents_are_taken_at_the_sharper_w_c_and_carry_its_error():
    raw = critical_curves(noise=3e-3)
    sharp, rough = (analysed("spreading", searched(raw, 0.3001, se)) for se in (1e-5, 3e-3))
    assert sharp["exponents_w_c"] == 0.3001
    assert "search's w_c (assumes much)" in sharp["assumptions"].item()
    assert rough["exponents_w_c"] == rough["w_c"] == sharp["w_c"]
    assert rough["theta"] == sharp["free_theta"] != sharp["theta"]
    told = analysed("spreading", raw, w_c=0.3001, w_c_se=3e-3, curvature=False)
    assert (told["w_c"], told["theta"]) == (0.3001, sharp["theta"])
    assert told["theta_se"] > 10 * sharp["theta_se"]


def test_the_exponents_stay_where_only_the_curvature_fails():
    found = analysed(
        "spreading", searched(critical_curves([0.299, 0.3, 0.301], bend=0), 0.3).pipe(curved)
    )
    assert found["status"] == "misses_w_c"
    assert found["w_c"].isnull()
    assert float(found["delta"]) == pytest.approx(KNOWN["delta"], abs=3e-4)


def curved(raw):
    return raw.assign(group_transformed=raw["group_transformed"] * np.exp(raw.t / 10_000))


def test_fractal_finds_a_known_dimension():
    found = analysed("fractal", searched(critical_curves()))
    assert float(found["fractal_dimension"]) == pytest.approx(DIMENSION, abs=3e-4)
    assert float(found["gyration_slope"]) == pytest.approx(0.52, abs=1e-5)
    drawn = np.interp(1 / found.t, found.inverse_t, found["fitted_dimension"])
    assert drawn == pytest.approx(found["local_dimension"].values, abs=3e-4)
    alone = analysed("fractal", critical_curves([0.3]).isel(w=0, drop=True), Model(w=0.3), w_c=0.3)
    assert float(alone["fractal_dimension"]) == pytest.approx(DIMENSION, abs=3e-4)


@pytest.mark.parametrize("name", ["spreading", "fractal"])
@pytest.mark.parametrize(
    ("data", "model", "fit", "status", "advice"),
    [
        ({"rates": [0.28, 0.284, 0.288]}, {}, {}, "misses_w_c", "add higher"),
        ({"rates": [0.31, 0.315, 0.32]}, {}, {}, "misses_w_c", "add lower"),
        ({}, {}, {"w_c": 0.311}, "misses_w_c", "beyond the ensembles"),
        ({}, {}, {"w_c": 0.4}, "misses_w_c", "nearer to 0.4"),
        ({"rates": [0.27, 0.33]}, {}, {"w_c": 0.3}, "too_little_data", "nearer to 0.3"),
        ({"count": 64}, {}, {"w_c": 0.3}, "too_little_data", "raise realizations"),
        ({"t_max": 150}, {}, {"w_c": 0.3}, "too_little_data", "raise t_max"),
        ({}, {"mu": 0.01}, {}, "no_transition", "mu is too small"),
    ],
)
def test_data_that_give_no_estimate_are_declined(name, data, model, fit, status, advice):
    found = analysed(name, critical_curves(**data), Model(**model), **fit)
    assert found["status"] == status
    assert advice in found["message"].item()
    assert found[list(ANALYSES[name].estimates)].to_dataarray().isnull().all()
    assert name == "fractal" or found["local_theta"].notnull().all()


@pytest.mark.parametrize("name", ["spreading", "fractal"])
def test_curves_that_are_short_for_their_precision_say_so(name):
    found = analysed(name, searched(critical_curves(t_max=1000, count=10**7)))
    assert found["status"] == "unresolved"
    assert "raise t_max" in found["message"].item()


def placed(model, w_c, w_c_se, seed, store=None, **placement):
    near = CriticalPoint("converged", w_c, w_c_se, (0, None), "given")
    plan = placing.curves(model, Searched(near, xr.Dataset()), placing.Placement(**placement), seed)
    return run_plan("test", plan, {"progress": False, "workers": 1, "store": store})


def test_placement_follows_the_tolerance_the_budget_and_the_realizations():
    def count(**placement):
        raw = placed(Model(), *BASE_W_C, 1, "store", generations=16, **placement)
        error = analysed("spreading", raw.assign_attrs(placed_for="spreading"))["theta_se"]
        if not (raw["shortfall"].item() or "realizations" in placement):
            assert placement["tolerance"] / 2 < error <= placement["tolerance"]
        return int(raw["group_size"][0].sum()), raw["shortfall"].item()

    (few, _), (many, said) = count(tolerance=0.06), count(tolerance=0.03)
    assert many > 3 * few
    assert not said
    cut, said = count(tolerance=0.03, budget=0.02)
    assert cut < many / 2
    assert "budget" in said
    assert count(tolerance=0.06, realizations=100) == (100, "")
    near = CriticalPoint("converged", 0.044, 1e-4, (0, None), "given")
    with pytest.raises(InputError, match="need a budget"):
        next(placing.plan(Model(D=1000, dt=0), near, placing.Placement(), 1))


def test_a_uniform_signal_has_the_exponents_of_a_branching_process():
    model, options = Model(D=np.inf), {"relative_tolerance": 0.02, "progress": False}
    found = sdtr.analyse(model, "spreading", realizations=6000, generations=32, **options)
    truths = {"theta": 0, "delta": 1, "nu_parallel": 1, "w_c": 0.0439544}
    assert max(map(abs, deviations(found, truths).values())) < 3
    assert found["status"] == "converged"
    assert found[["z_sp", "scaling_residual"]].to_dataarray().isnull().all()
    declined = sdtr.analyse(model, "fractal", **options)
    assert "no space" in declined["message"].item()


def assert_honest(runs, truths):
    for name, scores in deviations(xr.concat(runs, "seed"), truths).items():
        assert (abs(scores) < 2).mean() >= 0.85, name
        assert 0.6 < scores.std() < 1.4, name


def scalars(found):
    return found[[name for name, item in found.items() if not item.ndim]]


@pytest.mark.long
def test_bond_percolation_gives_its_threshold_and_exponents():
    runs = []
    for seed in range(24):
        raw = percolation_sweep([0.494, 0.5005, 0.507], 160, 9600, np.random.default_rng(seed))
        found = analysed("spreading", searched(raw, 0.5, 0.01), STAND_IN)
        shape = analysed("fractal", raw, STAND_IN, w_c=0.5)
        runs.append(scalars(found).assign(shape[["fractal_dimension", "fractal_dimension_se"]]))
    results = xr.concat(runs, "seed")
    assert float(results["w_c"].mean()) == pytest.approx(0.5, abs=1e-3)  # three errors of the mean
    assert (results["status"] == "converged").mean() >= 0.95
    assert results["w_c_se"].median() < 2e-3
    assert_honest(runs, {"w_c": 0.5} | {n: v for n, v in PERCOLATION.items() if n != "nu_parallel"})


@pytest.mark.long
def test_the_errors_of_reweighted_ensembles_cover_percolation():
    runs = []
    for seed in range(30):
        raw = placed(Model(), *BASE_W_C, seed, generations=64, realizations=1600)
        names = [n + end for n in PERCOLATION if n != "fractal_dimension" for end in ("", "_se")]
        runs.append(analysed("spreading", raw)[names])
    assert_honest(runs, {n: v for n, v in PERCOLATION.items() if n != "fractal_dimension"})


FAR_REACHING = Model(D=0.2)
OTHER_RATIOS = Model(
    D=0.05, decay=0.2, mu=1.5, nu=0.05, w_ts=0.05, w_tr=0.1, w_ds=0.6, w_dr=0.1, dt=0.25
)


def through_both_analyses(model, **placement):
    options = {"store": "store", "progress": False, "seed": 2} | placement
    found = scalars(sdtr.analyse(model, "spreading", **options))
    shape = sdtr.analyse(model, "fractal", **options)
    assert found["status"] == shape["status"] == "converged"
    found = found.assign(shape[["fractal_dimension", "fractal_dimension_se"]])
    scores = deviations(found, PERCOLATION)
    # The fits measure 1/ν∥, and at errors of a tenth only that is close to normal.
    scores["nu_parallel"] *= found["nu_parallel"] / PERCOLATION["nu_parallel"]
    assert max(map(abs, scores.values())) < 3
    assert "search" in found["assumptions"].item()
    gap = found["w_c"] - found["exponents_w_c"]
    assert abs(gap) < 3 * np.hypot(found["w_c_se"], found["exponents_w_c_se"])
    return found


@pytest.mark.long
def test_a_far_reaching_signal_has_the_exponents_of_percolation():
    found = through_both_analyses(FAR_REACHING, tolerance=0.05)
    assert found["theta_se"] < 1.5 * 0.05


@pytest.mark.long
def test_other_rates_have_the_exponents_of_percolation_in_any_unit_of_time():
    faster = {name: 10 * getattr(OTHER_RATIOS, name) for name in RATE_NAMES}
    slow = through_both_analyses(OTHER_RATIOS, tolerance=0.03)
    fast = through_both_analyses(
        OTHER_RATIOS.replace(dt=OTHER_RATIOS.dt / 10, **faster), tolerance=0.03
    )
    for name, factor in (dict.fromkeys(PERCOLATION, 1) | {"w_c": 10, "exponents_w_c": 10}).items():
        spread = np.hypot(fast[f"{name}_se"], factor * slow[f"{name}_se"])
        assert abs(fast[name] - factor * slow[name]) < 3 * spread, name
