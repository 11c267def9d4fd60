"""Shedding, doses and washes are exact on both engines."""

import json
import math

import numpy as np
import pytest
from distributions import LEVEL, compare_engines, random_model, slow
from engine_cases import REMOVED, VARIANTS
from kernels import uncached
from support import DATA, final_means, stepped

import sdtr
from sdtr import Model
from sdtr.engines import new_engine
from sdtr.engines.events.distributions import ESCAPE
from sdtr.engines.experiment import Experiment
from sdtr.engines.lattice.engine import _give_dose, _replay

REFERENCE = json.loads((DATA / "reference-means-protocols.json").read_text())
SHEDDING = {"burst": 0.3, "shedding": 0.5}
PROTOCOL = {"dose_times": [1, 4], "wash_times": [2.5, 4], "irradiated_radius": 1.5}
SIR = {"D": 1e-5, "decay": 1, "nu": 0, "w": 1, "w_ts": 0, "w_tr": 0, "w_ds": 0, "w_dr": 1}
SIR |= {"burst": 0, "shedding": 1, "dt": 0}


def largest_deviation(case, engine, tamper=None):
    count = 100_000 if engine == "events" else 6000
    options = {"t_max": case["t"], "engine": engine, "t_wait": 1000, "tamper": tamper}
    ours = final_means(stepped(**case["model"]), count, **options)
    size, (sum_r2, error) = ours["n_removed"], case["sum_r2"]
    errors = error, ours["r2_se"] * size, ours["r2"] * ours["n_removed_se"]
    return max(
        abs(ours["r2"] * size - sum_r2) / math.hypot(*errors),
        *(
            abs(ours[name] - case[name][0]) / math.hypot(ours[f"{name}_se"], case[name][1])
            for name in ("n_transformed", "n_removed")
        ),
    )


@pytest.mark.parametrize("engine", ["events", "lattice"])
@pytest.mark.parametrize("case", range(3))
def test_means_match_the_reference(case, engine):
    assert largest_deviation(REFERENCE[case], engine) < 4


def test_the_reference_catches_shedding_that_is_one_step_short():
    def shorten(engine):
        in_t, stay, *unused = engine.laws.stays
        values = np.where(stay.values > ESCAPE, stay.values - 1, stay.values)
        engine.laws = engine.laws._replace(stays=(in_t, stay._replace(values=values), *unused))

    assert largest_deviation(REFERENCE[0], "events", shorten) > 4


@uncached
def irradiate(*parts):
    _give_dose(*parts)


@pytest.mark.thorough
@pytest.mark.parametrize(("layers", "is_right"), [(3, True), (1, False)])
def test_the_reference_catches_a_wash_that_spares_the_medium(layers, is_right):
    """The test itself washes so many layers of the lattice, and gives the second dose."""
    case = REFERENCE[2]
    model = stepped(**case["model"]).replace(dose_times=0, wash_times=())
    engine = new_engine(Experiment(model=model, t_max=40, t_wait=1000, engine="lattice"))
    engine.run(0, 300)  # makes room
    tiles, sizes = engine.capacity.workspace, []
    parts = engine.rules, engine.substrate, tiles, engine.observables
    for realization in range(80**2):
        _replay(*parts, (1, 2), realization, True, 50)
        heights = tiles.places[: tiles.state["created"], 2] - tiles.floor
        tiles.signals[:, 0, np.flatnonzero(heights < layers)] = 0
        irradiate(*parts)
        _replay(*parts, (1, 2), realization, False, 100)
        sizes.append((tiles.cells[1 : tiles.state["created"]] == REMOVED).sum())
    error = math.hypot(np.std(sizes) / 80, case["n_removed"][1])
    assert (abs(np.mean(sizes) - case["n_removed"][0]) < 4 * error) == is_right


@pytest.mark.parametrize(
    ("options", "measurement"),
    [
        (SHEDDING, {}),
        (SHEDDING | PROTOCOL | {"irradiated_fraction": 0.4, "dilution": 0.2}, {}),
        (SHEDDING | {"w_ds": 0, "w_dr": 0}, {"t_max": 5}),
        slow(SHEDDING | {"w_ds": 0, "w_dr": 0}, {"t_wait": 1, "count": 16_000}),
        slow(SHEDDING | {"D": 0.01, "mu": 12, "w_ds": 0.02}, {}, id="thinned"),
        ({"dose_times": [0, 7], "w_ds": 2}, {"t_wait": 1}),
        slow(SHEDDING | PROTOCOL | {"medium": 2, "dt": 0.15}, {}),
        slow(SHEDDING | PROTOCOL | {"dimension": 3, "dt": 0.15}, {"t_max": 6, "count": 1500}),
        slow(SHEDDING | {"dimension": 3, "dt": 0.15}, {"t_max": 6, "count": 1500}),
    ],
)
def test_engines_agree(options, measurement):
    measurement = {"t_max": 9, "count": 4000} | measurement
    assert compare_engines(random_model(8).replace(**options), **measurement) > LEVEL


@pytest.mark.parametrize("geometry", [{}, {"medium": 2}, slow({"dimension": 3})])
def test_long_walks_and_continuous_time_agree_with_small_steps(geometry, monkeypatch):
    model = random_model(8).replace(**SHEDDING, **PROTOCOL, **geometry, dt=0.002)
    in_steps = final_means(model, 20_000, t_max=6)
    monkeypatch.setattr("sdtr.engines.experiment.LONG_WALK", (0, 0))
    continuous = final_means(model.replace(dt=0), 20_000, t_max=6)
    for name in ("n_transformed", "n_removed", "r2"):
        error = math.hypot(in_steps[f"{name}_se"], continuous[f"{name}_se"])
        assert abs(in_steps[name] - continuous[name]) < 4 * error


@pytest.mark.parametrize(("engine", "dt"), VARIANTS)
def test_a_snapshot_holds_what_was_shed_since_the_last_wash(engine, dt):
    lone = Model(mu=0, nu=0, w_ds=0, w_dr=0, burst=2, shedding=3, wash_times=4, dt=dt)
    frames = sdtr.snapshots(lone, [2, 4, 10], engine=engine, progress=False)
    lifetime = 0.4 / (1 - math.exp(-0.02)) if dt else 20
    shed = 3 * lifetime * (1 - np.exp(-0.05 * np.array([2, 0, 6])))
    expected = shed + np.array([2 * math.exp(-0.1), 0, 0])
    assert frames["signal"].sum(["x", "y"]).values == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["dose_times", "wash_times"])
def test_a_protocol_has_no_threshold(name):
    with pytest.raises(sdtr.InputError, match=name):
        sdtr.analyse(stepped(**{name: [5]}), "critical", progress=False)


@pytest.mark.parametrize("tolerance", [0.01, slow(0.002)])
def test_the_sir_limit_has_the_threshold_of_tome_and_ziff(tolerance):
    found = sdtr.analyse(stepped(**SIR), "critical", vary="mu", relative_tolerance=tolerance)
    assert found["status"] == "converged"
    assert abs(found["mu_c"] - 116_643) < 3 * found["mu_c_se"] < 3.3 * tolerance * 116_643


@pytest.mark.parametrize("name", ["burst", "shedding"])
def test_burst_and_shedding_are_parameters_to_search_in(name):
    """Alone, either one acts only through its products with μ and ν."""
    model = stepped(**{"burst": 0, "nu": 0, "w": 0.6, name: 1})
    options = {"relative_tolerance": 0.02, "progress": False}
    own = sdtr.analyse(model, "critical", vary=name, **options)
    mu = sdtr.analyse(model, "critical", vary="mu", **options)
    error = math.hypot(own[f"{name}_c_se"], mu["mu_c_se"] / model.mu)
    assert abs(own[f"{name}_c"] - mu["mu_c"] / model.mu) < 4 * error
