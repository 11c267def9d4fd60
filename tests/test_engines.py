"""Streams, sums, growth and snapshots."""

import hashlib
import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, each_realization, final_means, run_engine

import sdtr
from sdtr import Model
from sdtr.engines.experiment import ENGINE_VERSIONS, Experiment
from sdtr.engines.factory import new_engine
from sdtr.engines.states import DEPLETED, EMPTY, REMOVED, TRANSFORMED
from sdtr.engines.tally import from_limbs, merge_tallies
from sdtr.errors import LimitError

GOLDEN = json.loads((DATA / "golden-streams.json").read_text())
VARIANTS = [("events", 0.4), ("events", 0), ("lattice", 0.4)]
GOLDEN_MODELS = [
    {},
    {"D": 2.94, "dt": 0.08, "w": 0.06},
    {"dilution": 0.2, "irradiated_radius": 3, "irradiated_fraction": 0.5},
]
THINNED_MODELS = [{"D": 0.005, "w_ds": 0.02, "mu": 2, "dt": dt} for dt in (0.4, 0)]


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def stream_digest(models, names=("sums", "products", "totals"), **measurement):
    digest = hashlib.sha256()
    for parameters in models:
        experiment, tally = run_engine(Model(**parameters), 40, t_max=100, **measurement)
        digest.update(experiment.key.encode())
        for name in names:
            digest.update(tally[name].tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize("engine", ENGINE_VERSIONS)
def test_output_changes_only_with_the_engine_version(engine):
    """On failure: raise the engine's version, and add its digest to golden-streams.json."""
    own = [{"dt": 0}, {"D": "inf", "w": 0.04}] if engine == "events" else [{"power": 2, "mu": 9}]
    digest = stream_digest(GOLDEN_MODELS + own, engine=engine)
    assert digest == GOLDEN[engine].get(str(ENGINE_VERSIONS[engine]))


def test_thinned_output_changes_only_with_its_version():
    assert stream_digest(THINNED_MODELS) == GOLDEN["thinned"].get(version_of(THINNED_MODELS[0]))


def version_of(parameters, **measurement):
    return str(Experiment(model=Model(**parameters), t_max=1, **measurement).engine_version)


GEOMETRIES = [
    {"dimension": 3, "w": 0.1, "dilution": 0.1, "irradiated_radius": 1},
    {"medium": 2, "w": 0.5, "mask": [[1, 1, 0]], "tile": True},
]
KERNELS = {
    "events": ([*GOLDEN_MODELS, {"dt": 0}], {}),
    "thinned": (THINNED_MODELS, {}),
    "lattice": ([*GOLDEN_MODELS, {"power": 2, "mu": 9}], {"engine": "lattice"}),
    "events in depth": ([*GEOMETRIES, *(each | {"dt": 0} for each in GEOMETRIES)], {}),
    "lattice in depth": ([each | {"decay": 0.4} for each in GEOMETRIES], {"engine": "lattice"}),
}
OUTPUTS = {
    "curves": {"per_realization": True, "profile_radius": 6},
    "scores": {"scores": True},
    "sizes": {"size_limit": 256},
    "snapshots": {"snapshots": {"realization": 3, "times": [20, 60]}},
}
EVERY_OUTPUT = [
    (kernel, output)
    for kernel, output in itertools.product(KERNELS, OUTPUTS)
    if "lattice" not in kernel or output in ("curves", "snapshots")
]


def output_digest(kernel, output):
    """The digest of every array of the output. Floats are rounded, as processors differ."""
    models, measurement = KERNELS[kernel]
    digest = hashlib.sha256()
    for parameters in models:
        experiment = Experiment(
            model=Model(**parameters), t_max=100, **measurement, **OUTPUTS[output]
        )
        engine, wanted = new_engine(experiment), experiment.snapshots
        tally = engine.snapshots(wanted) if wanted else engine.run(0, 40)[1]
        for name, array in sorted(tally.items()):
            exact = array if array.dtype.kind in "iu" else np.rint(array * 1e3).astype(np.int64)
            digest.update(name.encode() + exact.tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize(("kernel", "output"), EVERY_OUTPUT)
def test_every_output_of_every_engine_has_a_digest_under_its_version(kernel, output):
    models, measurement = KERNELS[kernel]
    version = version_of(models[0], **measurement)
    assert output_digest(kernel, output) == GOLDEN[f"{kernel} {output}"].get(version)


@pytest.mark.parametrize(("kernel", "output"), EVERY_OUTPUT)
def test_a_raised_version_renews_every_output(kernel, output, monkeypatch):
    def keys():
        models, measurement = KERNELS[kernel]
        options = {"t_max": 100} | measurement | OUTPUTS[output]
        return {Experiment(model=Model(**parameters), **options).key for parameters in models}

    before, engine = keys(), "lattice" if "lattice" in kernel else "events"
    monkeypatch.setitem(ENGINE_VERSIONS, engine, ENGINE_VERSIONS[engine] + 1)
    assert not before & keys()


@pytest.mark.parametrize(
    ("name", "option"), [("scores", {"scores": True}), ("sizes", {"size_limit": 256})]
)
def test_optional_output_changes_only_with_the_engine_version(name, option):
    digest = stream_digest([*GOLDEN_MODELS, {"dt": 0}], [name, "totals"], **option)
    assert digest == GOLDEN[name].get(str(ENGINE_VERSIONS["events"]))


@pytest.mark.parametrize(("engine", "dt"), VARIANTS)
@given(cuts=st.sets(st.integers(1, 39), max_size=4), order=st.randoms(use_true_random=False))
def test_batches_add_up_exactly_in_any_order(engine, dt, cuts, order):
    model = Model(dt=dt, dilution=0.1)
    experiment, whole = run_engine(
        model, 40, t_max=40, engine=engine, per_realization=True, profile_radius=5
    )
    edges = [0, *sorted(cuts), 40]
    spans = order.sample(list(itertools.pairwise(edges)), len(edges) - 1)
    assert_same(merge_tallies((a, new_engine(experiment).run(a, b)[1]) for a, b in spans), whole)


@pytest.mark.parametrize(("engine", "dt"), VARIANTS)
def test_growing_the_workspace_changes_nothing(engine, dt):
    experiment, roomy = run_engine(Model(D=0.3, w=0.5, dt=dt), 2, t_max=400, engine=engine)
    tight = new_engine(experiment, 10**6)
    tight.capacity.limit, first = 10**9, tight.capacity.workspace
    assert_same(tight.run(0, 2)[1], roomy)
    assert tight.capacity.workspace is not first


@pytest.mark.parametrize("parameters", [{}, {"dt": 0, "w_ds": 0, "w_dr": 0}])
def test_renewing_the_clock_changes_nothing(parameters):
    experiment = Experiment(model=Model(w=0.2, **parameters), t_max=3e7)
    engine = new_engine(experiment)
    first = engine.capacity.workspace
    together = engine.run(0, 300)[1]
    assert engine.capacity.workspace is not first
    assert_same(
        together,
        merge_tallies((i, new_engine(experiment).run(i, i + 30)[1]) for i in range(0, 300, 30)),
    )


@pytest.mark.parametrize(
    ("engine", "diffusion"), [("events", 0.3), ("events", "inf"), ("lattice", 0.3)]
)
def test_outgrowing_the_memory_limit_is_an_error(engine, diffusion):
    experiment = Experiment(model=Model(D=diffusion, w=1), t_max=1e5, engine=engine)
    with pytest.raises(LimitError, match="memory limit of 2 MB"):
        new_engine(experiment, 2 * 10**6).run(0, 5)


def test_sums_of_squares_do_not_wrap():
    far = [(2000, y) for y in range(-1000, 1000)]
    model = Model(mu=0, nu=0, w_ds=0, irradiated_sites=far)
    _, tally = run_engine(model, 3, t_max=500)
    r2 = sum(x * x + y * y for x, y in far)
    assert r2**2 > 2**64
    assert from_limbs(tally["products"])[-1, 2] == pytest.approx(3 * r2**2, rel=1e-15)
    assert final_means(model, 3, t_max=500)["r2"] == r2 / 2000


@pytest.mark.parametrize(("engine", "dt"), VARIANTS)
def test_survival_does_not_droop_at_t_max(engine, dt):
    short, long = (sdtr.simulate(Model(dt=dt), t_max, 300, engine=engine) for t_max in (100, 400))
    for name in ("survival", "n_transformed", "n_removed", "r2"):
        np.testing.assert_array_equal(short[name].sel(t=[50, 100]), long[name].sel(t=[50, 100]))


def test_the_waiting_time_scales_with_the_slowest_rate():
    def waiting_time(**parameters):
        return Experiment(model=Model(**parameters), t_max=10).waiting_time

    assert waiting_time() == pytest.approx(180)
    assert waiting_time(decay=0.005) == pytest.approx(1800)
    assert waiting_time(w_ds=0, w_dr=0.001) == pytest.approx(9000)
    assert waiting_time(nu=0, w_tr=0, w_dr=0) is None


def test_the_lattice_reports_its_boundary():
    with pytest.warns(UserWarning, match="reached the boundary of the L=9"):
        small = sdtr.simulate(Model(w=1), 200, 50, L=9)
    assert small.attrs["engine"] == "lattice"
    assert 40 < small["reached_boundary"] <= 50
    assert small["n_removed"][-1] <= 81
    assert sdtr.simulate(Model(w=1), 20, 50, L=101)["reached_boundary"] == 0


def test_default_options_are_the_plain_model():
    plain = sdtr.simulate(Model(), 50, 100)
    assert sdtr.simulate(Model(dilution=0, power=1, irradiated_fraction=1), 50, 100).identical(
        plain
    )


@pytest.mark.parametrize(("engine", "dt"), VARIANTS)
def test_snapshots_show_the_realization_of_the_ensemble(engine, dt):
    model = Model(w=0.6, dt=dt, dilution=0.1)
    each = each_realization(model, 4, t_max=80, engine=engine)
    first = sdtr.simulate(model, 80, 1, engine=engine)
    for index in range(4):
        frames = sdtr.snapshots(model, [0, 80], realization=index, engine=engine)
        start, end = frames["cells"]
        assert start.sel(x=0, y=0) == DEPLETED
        assert frames["signal"].sel(t=0, x=0, y=0) == frames["signal"][0].sum() == 1
        assert 0.07 < (start == EMPTY).mean() < 0.13
        assert ((start == EMPTY) == (end == EMPTY)).all()
        y, x = np.nonzero(end.values == REMOVED)
        assert x.size == each["size"][index]
        assert math.sqrt(x.var() + y.var()) == pytest.approx(each["radius_of_gyration"][index])
        if index == 0:
            assert (end == TRANSFORMED).sum() == first["n_transformed"][-1]


@pytest.mark.parametrize("engine", ENGINE_VERSIONS)
def test_the_signal_of_snapshots_obeys_the_step(engine):
    frames = sdtr.snapshots(Model(w=1, D=0.1), 0.4 * np.arange(100, 110), engine=engine)
    cells, signal = frames["cells"].values, frames["signal"].values.astype(float)
    emitted = (cells[:-1] == TRANSFORMED) & (cells[1:] == DEPLETED)
    around = sum(np.roll(signal, shift, axis) for shift in (1, -1) for axis in (1, 2))
    stepped = math.exp(-0.02) * signal + 0.04 * (around - 4 * signal)
    assert emitted.any()
    np.testing.assert_allclose(signal[1:], stepped[:-1] + emitted, atol=1e-6)


def test_the_continuous_signal_spreads_and_decays_at_the_rates():
    signal = sdtr.snapshots(Model(mu=0, D=0.5, dt=0), [10])["signal"][0]
    assert signal.sum() == pytest.approx(math.exp(-0.5), rel=1e-5)
    assert (signal * signal.x**2).sum() / signal.sum() == pytest.approx(2 * 0.5 * 10, rel=1e-5)


@pytest.mark.parametrize("engine", ENGINE_VERSIONS)
def test_a_mask_lies_as_in_its_picture(engine):
    mask = np.zeros((5, 5), int)
    mask[2, 2] = mask[1, 2] = mask[2, 3] = mask[2, 4] = 1
    cells = sdtr.snapshots(Model(mask=mask, D=0.3, nu=90, w_ds=0), [200], engine=engine)["cells"][0]
    removed = cells.where(cells != EMPTY).to_series().dropna()
    assert removed.to_dict() == dict.fromkeys([(0, 0), (1, 0), (0, 1), (0, 2)], REMOVED)  # (y, x)


@pytest.mark.parametrize("engine", ENGINE_VERSIONS)
def test_irradiation_strikes_its_fraction_of_the_cells(engine):
    model = Model(mu=0, nu=0, w_ds=0, irradiated_radius=2, irradiated_fraction=0.4, dilution=0.5)
    data = sdtr.simulate(model, 100, 2000, engine=engine, profile_radius=4)
    expected = 0.2 * np.array([1, 8, 4, 0])
    assert (abs(data["removed_profile"] - expected) <= 4 * data["removed_profile_se"]).all()
    assert data["removed_profile"].sum() == pytest.approx(float(data["n_removed"][-1]))
