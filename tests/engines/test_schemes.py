"""Any scheme on both engines: against other codes, against each other, and with planted bugs."""

import inspect
import json
import types

import numpy as np
import pytest
from distributions import slow
from hypothesis import given
from hypothesis import strategies as st
from kernels import uncached
from plain_sampler import PATCH, sample
from scipy import stats
from support import DATA

import sdtr
from benchmarks.random_schemes import CHANGE, random_scheme
from sdtr import Model
from sdtr.engines import new_engine
from sdtr.engines.events import kernel, timers
from sdtr.engines.experiment import Experiment
from sdtr.engines.lattice import engine as lattice
from sdtr.engines.substrate import states_at_start
from sdtr.model.scheme import BUNDLED
from sdtr.stats.curves import observed_variables

REFERENCE = json.loads((DATA / "reference-means-schemes.json").read_text())
QUIET = {"progress": False, "workers": 1}
ENGINES = ("events", "lattice")


def final_counts(model, t_max, count, tamper=None, **options):
    experiment = Experiment(model=model, t_max=t_max, times=[t_max], **options)
    engine = new_engine(experiment)
    if tamper:
        tamper(engine)
    found = observed_variables(experiment, engine.run(0, count)[1]).isel(t=-1)
    return found["count"].values, found["count_se"].values


def deviation(first, second):
    """The largest between two pairs of means and errors."""
    return np.max(abs(first[0] - second[0]) / np.hypot(first[1], second[1]).clip(1e-3))


def plain_counts(*arguments, **options):
    counts = sample(*arguments, **options)
    return counts.mean(axis=0), stats.sem(counts)


@pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(case, engine, id=f"{case['name']}-{engine}")
        for case in REFERENCE
        for engine in ENGINES["Hill" in case["name"] :]
    ],
)
def test_means_match_the_reference(case, engine):
    model = Model(scheme=case["scheme"], irradiated_radius=case["irradiated_radius"])
    ours = np.array(
        final_counts(model, case["t"], 20_000 if engine == "events" else 800, engine=engine)
    )
    places = [*map(case["scheme"]["states"].index, case["count"])]
    assert deviation(ours[:, places], np.array([*case["count"].values()]).T) < 4


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("seed", [slow(seed, unless=seed in (2, 3)) for seed in (0, 2, 3, 4)])
def test_random_schemes_agree_with_the_plain_sampler(seed, is_linear):
    scheme, options = random_scheme(seed, is_linear)
    plain = plain_counts(scheme, 2.5, 2000, [CHANGE], **options)
    model = Model(scheme=scheme, mask=PATCH, **options)
    assert deviation(final_counts(model, 2.5, 2500, engine="lattice"), plain) < 4
    if is_linear:
        assert deviation(final_counts(model, 2.5, 20_000, engine="events"), plain) < 4


@pytest.mark.parametrize(
    ("seed", "geometry"),
    [(10, {"dimension": 3}), (11, {"medium": "inf"}), (12, {"irradiated_radius": 2})],
)
def test_the_engines_agree_on_an_endless_lattice(seed, geometry):
    model = Model(scheme=random_scheme(seed)[0], **geometry, irradiated_fraction=0.8)
    events, steps = (
        sdtr.simulate(model, times=[1.5], realizations=count, engine=engine, **QUIET).isel(t=-1)
        for engine, count in zip(ENGINES, (20_000, 400), strict=True)
    )
    for name in ("count", "r2", "survival"):
        assert deviation(*((each[name], each[f"{name}_se"]) for each in (events, steps))) < 4


def shedding_model(diffusion, rate, feels, **geometry):
    """If its emitter feels the signal ever so slightly, those hits are drawn that make no hop."""
    signals = {"V": {"D": diffusion, "decay": 0.2, "shedding": {"I": 1}, "burst": {"X": 2}}}
    rules = {"S -> I": f"{rate} * V", "I -> X": {"after": 1}}
    rules |= {"I -> S": "1e-9 * V"} if feels else {}
    scheme = {"states": ["S", "I", "X"], "start": "I", "signals": signals, "transitions": rules}
    return Model(scheme=scheme, **geometry)


@pytest.mark.parametrize("geometry", [{}, {"medium": 3}, {"dimension": 3}])
def test_hits_that_stay_on_an_emitter_that_cannot_feel_them_change_nothing(geometry):
    models = (shedding_model(0.5, 1, feels, **geometry) for feels in (False, True))
    assert deviation(*(final_counts(model, 3, 40_000) for model in models)) < 4


def test_those_hits_are_not_drawn():
    engines = (
        new_engine(Experiment(model=shedding_model(1e-4, 10, feels), t_max=50))
        for feels in (False, True)
    )
    thinned, whole = (engine.run(0, 200)[1]["totals"][0] for engine in engines)
    assert thinned < whole / 4


@given(st.floats(0.05, 0.9), st.floats(0.05, 0.9), st.sampled_from([2, 3]))
def test_gaps_and_first_states_are_independent_within_and_between_sites(dilution, share, dimension):
    rules = {"transitions": {"S -> I": "n(I)"}, "initial": {"P": share}}
    scheme = {"states": ["S", "P", "I"], "start": "I"} | rules
    model = Model(scheme=scheme, dilution=dilution, dimension=dimension)
    line = np.arange(1, 201)
    states = states_at_start(
        Experiment(model=model, t_max=1), 0, line, -line[:, None], dimension - 2
    )
    law = np.array([(1 - dilution) * (1 - share), (1 - dilution) * share, dilution])
    pairs = np.minimum(states[::2], 2) * 3 + np.minimum(states[1::2], 2)
    seen = np.bincount(pairs.ravel(), minlength=9)
    assert stats.binom.cdf(seen, pairs.size, np.outer(law, law).ravel()).min() > 1e-7
    assert stats.binom.sf(seen - 1, pairs.size, np.outer(law, law).ravel()).min() > 1e-7


SIGNAL = {"D": 0.5, "decay": 1}
BUGS = {
    "a timer outlives its state": {
        "signals": {"V": SIGNAL | {"burst": {"I": 3}}},
        "transitions": {"S -> E": "4 * V", "E -> P": "2 * V", "E -> I": {"after": 1}},
    },
    "a cell that was moved still emits": {
        "signals": {"V": SIGNAL | {"shedding": {"I": 2}}},
        "transitions": {"S -> E": "4 * V", "I -> P": "n(E)", "I -> S": 0.3},
    },
    "the first-queued of two signals wins": {
        "signals": {
            "F": {"D": 1, "decay": 2, "burst": {"I": 1}},
            "V": {"D": 3, "decay": 6, "burst": {"I": 1}},
        },
        "transitions": {"S -> E": "90 * V", "S -> P": "30 * F"},
    },
}
PATCHES = {
    '"epoch", "stamp",': '"bug", "epoch", "stamp",',
    "is_void else _spontaneous": "is_void and world.state.bug != 1 else _spontaneous",
    "if not is_void and cause <": "if (not is_void or world.state.bug == 2) and cause <",
    "now + age,": (
        "now + age if world.state.bug < 3 else age - age % 2**32 + world.heap.state.size,"
    ),
    "@kernel": "@uncached",
}


@pytest.mark.long
def test_the_comparison_catches_bugs_that_are_planted_in_the_loop_of_timers(monkeypatch):
    source, faulty = inspect.getsource(timers), types.ModuleType("faulty")
    for right, wrong in PATCHES.items():
        assert source.count(right) == 1
        source = source.replace(right, wrong)
    faulty.uncached = uncached
    exec(source, vars(faulty))
    for name in ("run_timers", "new_timers"):
        monkeypatch.setattr(f"sdtr.engines.events.engine.{name}", getattr(faulty, name))
    for number, (bug, rules) in enumerate(BUGS.items(), 1):
        scheme = {"states": ["S", "E", "I", "P"], "start": "I"} | rules
        plain = plain_counts(scheme, 3, 2000)
        for planted in (0, number):

            def plant(engine, planted=planted):
                engine.capacity.workspace.state["bug"] = planted

            ours = final_counts(Model(scheme=scheme, mask=PATCH), 3, 20_000, plant)
            assert (deviation(ours, plain) > 4) == bool(planted), bug


USERS_COPY = {
    "states": ["healthy", "hit", "spent", "dead"],
    "start": "spent",
    "parameters": {"lambda": 0.05},
    "signals": {"NO": {"D": 0.02, "decay": "lambda", "burst": {"spent": 1}}},
    "transitions": {
        **{"spent -> dead": 0.2, "spent -> healthy": 0.2, "hit -> dead": 0.2},
        **{"hit -> healthy": 0.2, "hit -> spent": 0.2972},
        **{"healthy -> dead": "0.1 * NO", "healthy -> hit": "NO / 2"},
    },
}


@pytest.mark.parametrize("dt", [0, 0.4])
@pytest.mark.parametrize(("engine", "count"), [("events", 2000), ("lattice", 50)])
def test_the_papers_scheme_as_a_user_writes_it_gives_the_same_cells(engine, count, dt):
    options = {"engine": engine, "observe": "counts"} | QUIET
    theirs = sdtr.simulate(Model(scheme=USERS_COPY, dt=dt), 80, count, **options)
    ours = sdtr.simulate(Model(dt=dt), 80, count, **options)
    assert (theirs["count"].values[:, 1:] == ours["count"].values).all()
    assert (theirs["count"].sel(state="dead") == ours["n_removed"]).all()
    assert theirs[["survival", "r2"]].equals(ours[["survival", "r2"]])


LONG_WAY = {
    "states": ["S", "A", "B", "I", "R", "X"],
    "start": "I",
    "signals": {"V": SIGNAL | {"burst": {"I": 1}, "shedding": {"I": 1}}},
    "transitions": {"S -> A": "4 * V", "S -> B": "V", "A -> B": 3, "A -> X": 0.5, "B -> I": 2}
    | {"I -> R": 1, "I -> X": 0.3, "R -> S": 1},
}


def test_trajectories_of_four_stages_are_drawn_ahead():
    model = Model(scheme=LONG_WAY, mask=PATCH)
    assert Experiment(model=model, t_max=3).draws_ahead
    assert deviation(final_counts(model, 3, 20_000), plain_counts(LONG_WAY, 3, 2000)) < 4


@pytest.mark.parametrize("scheme", [LONG_WAY, "sirs", random_scheme(7)[0]])
@pytest.mark.parametrize("engine", ENGINES)
def test_the_curves_are_those_of_the_events(scheme, engine):
    model = Model(scheme=scheme, irradiated_radius=1)
    curves = sdtr.simulate(model, times=[2], realizations=1, engine=engine, **QUIET).isel(t=-1)
    events, states = sdtr.events(model, 2, engine=engine), model.scheme.states
    last = {(each.x, each.y): states[each.after] for each in events}
    assert [[*last.values()].count(state) for state in states] == curves["count"].values.tolist()
    counted = model.scheme.final or model.scheme.active
    squares = [x * x + y * y for (x, y), state in last.items() if state in counted]
    assert curves["r2"] == pytest.approx(np.mean(squares) if squares else np.nan, nan_ok=True)
    frame = sdtr.snapshots(model, [2], engine=engine, **QUIET)["cells"][0]
    assert all(states[frame.sel(x=x, y=y).item()] == state for (x, y), state in last.items())


def test_the_papers_step_serves_any_scheme_without_delays():
    """A neighbour is infected in each of the seed's steps with one probability."""
    rules = {"S -> X": "0.5 * n(I)", "I -> R": 1}
    model = Model(scheme={"states": ["S", "I", "R", "X"], "start": "I", "transitions": rules}, dt=1)
    escapes = (1 - np.exp(-1)) * np.exp(-0.5) / (1 - np.exp(-1.5))
    means, errors = final_counts(model, 40, 20_000)
    assert abs(means[3] - 4 * (1 - escapes)) < 4 * errors[3]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rules", "survival"),
    [
        ({"S -> X": "n(I) * (t < 0.5)"}, 0),  # a source that stays for ever has nothing left to do
        ({"S -> X": "n(I) * (t > 1e6)"}, 1),
        ({"S -> X": "1e-9 * n(I)"}, 1),
        ({"I -> X": {"after": 2}}, 1),
        ({"I -> X": {"after": 1.99}}, 0),
    ],
)
def test_a_realization_lives_while_something_can_still_happen(rules, survival, engine):
    model = Model(scheme={"states": ["S", "I", "X"], "start": "I", "transitions": rules})
    assert sdtr.simulate(model, 2, 20, engine=engine, **QUIET)["survival"][-1] == survival


@pytest.mark.parametrize("engine", ENGINES)
def test_a_snapshot_holds_each_signal_under_its_own_name(engine):
    signals = {"V": SIGNAL | {"shedding": {"I": "3 * (t < 1)"}}, "F": SIGNAL | {"burst": {"X": 2}}}
    scheme = {"states": ["S", "I", "X"], "start": "I", "signals": signals}
    model = Model(scheme=scheme | {"transitions": {"I -> X": {"after": 1.5}}})
    totals = sdtr.snapshots(model, [2], engine=engine, **QUIET).sum()
    expected = 3 * (1 - np.exp(-1)) * np.exp(-1), 2 * np.exp(-0.5)
    assert (totals["V"], totals["F"]) == pytest.approx(expected, rel=0.03)


def test_a_signal_of_very_many_hits_takes_the_lattice():
    weak, strong = (Experiment(model=Model(scheme="plaque", beta=k), t_max=9) for k in (1, 1e7))
    assert (weak.engine_name, strong.engine_name) == ENGINES


def test_a_new_scheme_compiles_nothing():
    def compiled(schemes):
        for scheme in schemes:
            for engine in ENGINES:
                sdtr.simulate(Model(scheme=scheme), 1, 1, engine=engine, **QUIET)
        kernels = kernel.run_realizations, timers.run_timers, lattice.run_realizations
        return [len(each.signatures) for each in kernels]

    before = compiled(["sdtr", "sir"])
    assert compiled([*BUNDLED, LONG_WAY, *(random_scheme(seed)[0] for seed in range(3))]) == before
