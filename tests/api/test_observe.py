"""Functions of one realization's events, and sample times of the user's choice."""

import itertools
import json
import os
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from commands import make, run
from engine_cases import VARIANTS
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import REACH, stored_realizations, swept, wait_until, write_config

import sdtr
from sdtr import InputError, Model, SdtrError
from sdtr.analyses.plots import draw_dataset
from sdtr.engines import new_engine
from sdtr.engines.experiment import Experiment
from sdtr.engines.tally import merge_tallies
from sdtr.stats.curves import observed_variables
from sdtr.store.layout import OBSERVED

pytestmark = pytest.mark.usefixtures("on_threads")
QUIET = {"progress": False}
GEOMETRIES = [{"w": 0.4}, {"w": 0.6, "medium": 2}, {"w": 0.15, "dimension": 3}]
EVERYWHERE = [
    pytest.param(engine, Model(dt=dt, **geometry), id=f"{engine}-{dt}-{geometry}")
    for (engine, dt), geometry in itertools.product(VARIANTS, GEOMETRIES)
]


def by_hand(events, model, *, times):
    def within(state):
        return [
            np.sum(events.after[events.t <= t] == state)
            - np.sum(events.before[events.t <= t] == state)
            for t in times
        ]

    return {"removed": ("t", within(3)), "transformed": ("t", within(1))}


def cells(events, model):
    size = np.sum(events.after == 3)
    return {"cells": size, "squared": size**2}


@pytest.mark.parametrize(("engine", "model"), EVERYWHERE)
def test_counting_events_gives_the_curves_and_changes_no_realization(engine, model):
    options = {"times": [1.2, 7, 30, 150], "realizations": 40, "engine": engine, **QUIET}
    plain = sdtr.simulate(model, **options)
    found = sdtr.simulate(model, observe=[by_hand, "counts"], **options)
    assert found.t.values.tolist() == [0, 1.2, 7, 30, 150]
    assert plain["n_removed"][-1] > 1
    xr.testing.assert_equal(found[list(plain)], plain)
    for name, state in (("removed", "R"), ("transformed", "T")):
        np.testing.assert_array_equal(found[name], plain[f"n_{name}"])
        np.testing.assert_array_equal(found["count"].sel(state=state), plain[f"n_{name}"])
        np.testing.assert_allclose(found[f"{name}_se"], plain[f"n_{name}_se"])


@pytest.mark.parametrize("engine", ["events", "lattice"])
def test_the_counts_follow_the_waiting_rule(engine):
    options = {"t_wait": 3, "engine": engine, "observe": "counts", **QUIET}
    found = sdtr.simulate(Model(w=0.4), 60, 300, **options)
    np.testing.assert_array_equal(found["count"].sel(state="T"), found["n_transformed"])
    np.testing.assert_array_equal(found["count"].sel(state="R"), found["n_removed"])


@pytest.mark.parametrize(("engine", "model"), EVERYWHERE)
def test_replaying_the_events_gives_the_snapshots(engine, model):
    model = model.replace(irradiated_radius=1)
    events = sdtr.events(model, 60, realization=2, seed=5, engine=engine)
    frames = sdtr.snapshots(model, [0, 10, 60], realization=2, seed=5, engine=engine, **QUIET)
    assert len(events) > 20
    assert (np.diff(events.t) >= 0).all()
    for frame in frames["cells"]:
        states = {}
        for t, x, y, z, before, after in events.tolist():
            if t <= frame.t:
                site = (z, y, x)[-frame.ndim :]
                assert states.get(site, 0) == before
                states[site] = after
        shown = frame.to_series()
        assert shown[shown > 0].to_dict() == {site: s for site, s in states.items() if s}


@pytest.mark.parametrize("along", ["r", "x"])
@pytest.mark.parametrize("bystanders", [False, True])
def test_a_profile_is_the_share_of_cells_in_a_snapshot(along, bystanders):
    model, edges = Model(w=0.8, D=0.1, irradiated_radius=3), [2, 4.5, 7]
    settings = {"edges": edges, "along": along, "bystanders": bystanders}
    found = sdtr.simulate(model, 40, 1, observe={"profile": settings}, **QUIET)["fraction"]
    start, end = sdtr.snapshots(model, [0, 40], **QUIET)["cells"]
    place = np.hypot(end.x, end.y) if along == "r" else end.x.where(abs(end.y) <= 3)
    for low, high in itertools.pairwise(edges):
        inside = end.where((place >= low) & (place < high) & ((start == 0) | (not bystanders)))
        shares = [float((inside == state).sum() / inside.count()) for state in range(4)]
        assert found.sel(t=40, distance=low).values.tolist() == pytest.approx(shares)


@given(st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=70), st.data())
def test_any_division_into_batches_gives_the_same_sums(values, data):
    def tally(start, stop):
        feed = iter(values[start:stop])
        experiment = Experiment(model=Model(), t_max=1, observe=lambda e, m: {"v": next(feed)})
        return experiment, new_engine(experiment).run(start, stop)[1]

    cut = data.draw(st.integers(1, len(values) - 1))
    experiment, whole = tally(0, len(values))
    parts = merge_tallies([(cut, tally(cut, len(values))[1]), (0, tally(0, cut)[1])])
    found = observed_variables(experiment, parts)
    assert found.identical(observed_variables(experiment, whole))
    exact = float(sum(map(Fraction, values)) / len(values))
    assert float(found["v"]) == pytest.approx(exact, abs=1e-14 * max(map(abs, values)) + 1e-37)


def test_nan_gives_a_conditional_mean_and_each_realization_can_be_kept():
    def if_large(events, model):
        size = np.sum(events.after == 3)
        return size if size > 3 else np.nan

    found = sdtr.simulate(None, 50, 300, observe=if_large, per_realization=True, **QUIET)
    large = found["size"].where(found["size"] > 3)
    np.testing.assert_array_equal(found["each_if_large"], large)
    assert float(found["if_large"]) == pytest.approx(large.mean())
    assert float(found["if_large_se"]) == pytest.approx(large.std(ddof=1) / large.count() ** 0.5)


def test_values_are_topped_up_reused_and_measured_again_after_an_edit():
    def rerun(realizations, **settings):
        observe = {"extra.py:reach": settings}
        write_config(realizations=realizations, observe=observe, times=[10, 50])
        make("results/sweeps/mine.zarr")
        return stored_realizations()

    Path("extra.py").write_text(REACH)
    assert [rerun(70), rerun(200), rerun(200)] == [140, 400, 400]
    options = {"times": [10, 50], "observe": "extra.py:reach", **QUIET}
    at_once = sdtr.sweep(grid={"w": [0.1, 0.2]}, realizations=200, **options)
    xr.testing.assert_equal(swept(), at_once)
    assert rerun(200, scale=2) == 800
    Path("extra.py").write_text(REACH.replace("scale *", "4 *"))
    assert rerun(200) == 1200
    np.testing.assert_array_equal(swept()["reach"], 4 * at_once["reach"])
    make("mine")
    assert "reach" in Path("results/analyses/mine/report.html").read_text()


def test_a_closure_is_told_apart_by_what_it_holds():
    def times(factor):
        return lambda events, model: factor * len(events)

    options = {"store": "store", **QUIET}
    one, two = (sdtr.simulate(None, 9, 9, observe=times(k), **options)["value"] for k in (1, 2))
    assert two == 2 * one


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 / (len(events) < 30)", r"line 2: f, in realization \d+, raised ZeroDivisionError"),
        ("events.t", r"line 1.* in realization \d+, its names, shapes or labels have changed"),
        ("{'survival': 1}", "line 1.*is taken"),
        ("'text'", "line 1.*real numbers"),
        ("1e300", "line 1.*below"),
    ],
)
def test_a_failure_names_the_file_the_line_and_the_realization(body, cause):
    Path("extra.py").write_text(f"def f(events, model):\n    return {body}\n")
    with pytest.raises(SdtrError, match=f"extra.py, {cause}"):
        sdtr.simulate(Model(w=0.4), 100, 50, observe="extra.py:f", **QUIET)


def test_work_that_was_stored_before_a_failure_is_kept():
    def fussy(events, model):
        return 1 / (len(events) < 20)

    model, options = Model(w=0.2), {"observe": fussy, "store": "results/store", **QUIET}
    sound = next(i for i in itertools.count() if len(sdtr.events(model, 20, i)) >= 20)
    sdtr.simulate(model, 20, sound, **options)
    with pytest.raises(SdtrError, match=f"in realization {sound},"):
        sdtr.simulate(model, 20, sound + 1, **options)
    assert stored_realizations() == sound > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"observe": "profil"}, "did you mean 'profile'"),
        ({"observe": {"profile": {"edge": [1, 2]}}}, "did you mean 'edges'"),
        ({"observe": {"profile": {"edges": [2, 1]}}}, "rising"),
        ({"times": [5, 20]}, "raise t_max"),
    ],
)
def test_a_mistake_is_refused_before_any_work(options, cause):
    with pytest.raises(SdtrError, match=cause):
        sdtr.simulate(None, 10, 10**9, **options)


def test_an_analysis_that_needs_dense_curves_says_so_before_any_work():
    write_config(times=[10, 50], analyses=["spreading"], grid={"w": [0.2, 0.3, 0.4]})
    assert "leave `times` out" in make(status=2).stderr


def test_the_command_line_takes_times_and_functions():
    Path("extra.py").write_text(REACH)
    flags = "--times", "24,48", "--observe", "counts", "--observe", "extra.py:reach"
    run("simulate", *flags, "--realizations", 20, "--out", "a.zarr")
    found = xr.open_zarr("a.zarr")
    assert found.t.values.tolist() == [0, 24, 48]
    assert {"count", "reach_se"} <= set(found)


@pytest.mark.parametrize("times", [[30], [10, 30]])
def test_an_ensemble_at_chosen_times_can_be_analysed_later(times):
    raw = sdtr.simulate(None, times=times, realizations=64, **QUIET)
    found = sdtr.analyse(raw, lambda curves, model: curves["n_removed"], **QUIET)
    np.testing.assert_allclose(found["value"], raw["n_removed"])


def test_an_analysis_gets_each_realization_or_a_whole_axis():
    def ratio(curves, model):
        return curves["squared"] / curves["cells"] ** 2

    def from_each(curves, model, each):
        return (each["cells"] ** 2).mean("realization") / each["cells"].mean("realization") ** 2

    def gain(curves, model):
        return curves["cells"].sel(mu=0.8) / curves["cells"].sel(mu=0.5)

    grid, options = {"mu": [0.5, 0.8], "w": [0.2, 0.3]}, {"per_realization": True, **QUIET}
    raw = sdtr.sweep(grid=grid, t_max=50, realizations=320, observe=cells, **options)
    means, each = sdtr.analyse(raw, ratio), sdtr.analyse(raw, from_each)
    np.testing.assert_allclose(each["from_each"], means["ratio"])
    np.testing.assert_allclose(each["from_each_se"], means["ratio_se"])
    found = sdtr.analyse(raw, gain, over="mu")
    np.testing.assert_allclose(found["gain"], gain(raw, None))
    relative = np.hypot(*(raw["cells_se"] / raw["cells"]).values)
    np.testing.assert_allclose(found["gain_se"] / found["gain"], relative, rtol=0.35)


@pytest.mark.thorough
def test_the_errors_of_a_moment_ratio_cover_the_truth():
    def ratio(curves, model):
        return curves["squared"] / curves["cells"] ** 2

    model = Model(w=0.296)
    sizes = sdtr.simulate(model, 100, 400_000, seed=0, per_realization=True, **QUIET)["size"]
    truth = float((sizes**2).mean() / sizes.mean() ** 2)
    runs = (sdtr.simulate(model, 100, 1000, seed=s, observe=cells, **QUIET) for s in range(1, 41))
    found = [sdtr.analyse(each, ratio) for each in runs]
    pulls = np.array([float((each["ratio"] - truth) / each["ratio_se"]) for each in found])
    assert (abs(pulls) < 2).mean() >= 0.9
    assert 0.75 < pulls.std() < 1.3


@pytest.mark.filterwarnings("error")
def test_a_study_of_finite_size_gets_no_warning_about_the_edge():
    def spans(events, model, reached_boundary):
        return reached_boundary

    grid = {"L": [5, 21], "seed": [1, 2]}
    raw = sdtr.sweep(Model(w=0.4), grid, t_max=60, realizations=64, observe=spans, **QUIET)
    np.testing.assert_array_equal(64 * raw["spans"], raw["reached_boundary"])
    assert (raw["spans"].sel(L=5) > raw["spans"].sel(L=21)).all()
    with pytest.warns(UserWarning, match="reached the boundary"):
        alone = sdtr.simulate(Model(w=0.4), 60, 64, L=5, seed=2, **QUIET)
    np.testing.assert_array_equal(raw["n_removed"].sel(L=5, seed=2), alone["n_removed"])
    found = sdtr.analyse(raw, lambda curves, model: curves["reached_boundary"]).sel(L=5)
    np.testing.assert_allclose(found["value"], raw["spans"].sel(L=5))
    assert (found["status"] == "converged").all()


def test_one_variable_is_drawn_with_its_errors_on_the_users_axes():
    raw = sdtr.simulate(None, times=[24, 48], realizations=50, observe="counts", **QUIET)
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert sdtr.plot(raw.sel(state="R"), "count", ax=right) is figure
    assert not left.has_data()
    assert right.get_xscale() == "linear"
    ((line, _, (bars,)),) = right.containers
    np.testing.assert_array_equal(line.get_ydata(), raw["n_removed"])
    np.testing.assert_allclose(np.ptp(bars.get_segments()[-1][:, 1]), 2 * raw["n_removed_se"][-1])
    with pytest.raises(InputError, match="did you mean 'count'"):
        sdtr.plot(raw, "cont")


def test_observed_profiles_share_one_legend_and_name_their_settings_as_a_config_does():
    observe = {"profile": {"edges": [1, 2, 4]}}
    found = sdtr.sweep(times=[5, 10], realizations=40, observe=observe)
    assert json.loads(found.attrs["observe"]) == observe
    figure = draw_dataset(found, OBSERVED).figure
    assert not any(axes.get_legend() for axes in figure.axes)
    (legend,) = figure.subfigs[0].legends
    assert [text.get_text() for text in legend.get_texts()] == ["$t$ = 5", "$t$ = 10"]


@pytest.mark.long
def test_threads_hand_a_function_to_processes_which_end_with_the_run(monkeypatch):
    def where(events, model):
        until = time.thread_time() + 1e-3  # so that any machine needs several tasks
        while time.thread_time() < until:
            pass
        return {"elsewhere": os.getpid() != here, "rows": len(events)}

    here, before = os.getpid(), set(psutil.Process().children())
    monkeypatch.setattr("sdtr.execution.tasks._SECONDS_ON_THREADS", 0)
    options = {"t_max": 300, "realizations": 3000, "observe": where, **QUIET}
    one, two = (sdtr.simulate(Model(w=0.3), workers=n, **options) for n in (1, 2))
    assert one["elsewhere"] == 0 < two["elsewhere"]
    assert one["rows"] == two["rows"]
    with pytest.raises(SdtrError, match=r"test_observe.py, line \d+: <lambda>, in realization"):
        sdtr.simulate(Model(w=0.3), 300, 10**5, observe=lambda e, m: 1 / (os.getpid() == here))
    wait_until(lambda: set(psutil.Process().children()) <= before, seconds=60)
