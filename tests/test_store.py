"""The store, the runner that fills it, and the datasets that come out."""

import errno
import itertools
import json
import shutil
import tracemalloc
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, stored_batches, stored_realizations

import sdtr
from sdtr import Model
from sdtr.engines import experiment as experiment_module
from sdtr.engines.experiment import Experiment
from sdtr.engines.factory import new_engine
from sdtr.errors import ClusterError, StoreError
from sdtr.execution.backlog import Limits
from sdtr.execution.plans import Request
from sdtr.execution.pools import ThreadPool
from sdtr.execution.progress import Reporter
from sdtr.execution.runner import Runner
from sdtr.execution.task import Task, perform, perform_bundle, software
from sdtr.measure.sweep import Sweep
from sdtr.pipeline.recipes import Measuring
from sdtr.store import archive
from sdtr.store.batches import Batch, Store, cover
from sdtr.store.datasets import save_dataset

STORE = "results/store"


def simulate(count=100, store=STORE, **options):
    return sdtr.simulate(Model(), 50, count, store=store, per_realization=True, **options)


def asking(*requests):
    return (yield requests)


def serve(*requests, pool=None, **limits):
    runner = Runner(Store(Path(STORE)), pool or ThreadPool(2), Reporter(), Limits(**limits))
    with closing(runner):
        return runner.run(asking(*requests), "test")


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 8)), max_size=6), st.integers(1, 20))
def test_cover_tiles_the_range_and_reuses_the_most(spans, count):
    batches = [Batch(Path(), start, start + length, "") for start, length in spans]
    chosen, gaps = cover(batches, count)
    reused = [i for batch in chosen for i in range(batch.start, batch.stop)]
    assert sorted(itertools.chain(reused, *gaps)) == list(range(count))
    for size in range(len(batches) + 1):
        for subset in itertools.combinations(batches, size):
            held = [i for batch in subset for i in range(batch.start, batch.stop)]
            if len(set(held)) == len(held) and max(held, default=0) < count:
                assert len(held) <= len(reused)


def test_a_batch_is_a_zarr_group():
    simulate(workers=1)
    (batch,) = stored_batches()
    with zarr.storage.ZipStore(batch.path) as zipped:
        group = zarr.open_group(zipped, mode="r")
        assert group.attrs["experiment"]["model"]["w"] == 0.2972
        for name, array in batch.read()[0].items():
            np.testing.assert_array_equal(group[name][...], array)


def test_top_ups_compute_only_the_extra_and_change_nothing():
    simulate(100)
    topped_up = simulate(137)
    assert stored_realizations() == 137
    assert topped_up.identical(simulate(137, store=None, workers=1))
    assert simulate(100).identical(simulate(100, store=None))
    assert stored_realizations() == 137
    assert simulate(60).identical(simulate(60, store=None))


def test_a_new_engine_version_recomputes(monkeypatch):
    def fingerprint():
        return Measuring("sweeps/mine", lambda: {"": Sweep(t_max=50, realizations=100)}).fingerprint

    before = fingerprint()
    simulate()
    monkeypatch.setitem(experiment_module.ENGINE_VERSIONS, "events", 999)
    assert simulate().attrs["engine_version"] == 999
    assert fingerprint() != before
    assert stored_realizations() == 200


def test_task_size_follows_cost_and_changes_no_result():
    request = Request(Experiment(model=Model(), t_max=300, per_realization=True), 15_000)
    (coarse,) = serve(request).result
    few = len(stored_batches())
    shutil.rmtree(STORE)
    (fine,) = serve(request, task_seconds=0.002).result
    assert len(stored_batches()) > 5 * few
    for name, array in coarse.tally.items():
        np.testing.assert_array_equal(fine.tally[name], array)


class CountingPool(ThreadPool):
    def __init__(self):
        super().__init__(1)
        self.bundles = []

    def submit(self, tasks):
        self.bundles.append(len(tasks))
        return super().submit(tasks)


@pytest.mark.parametrize(("task_seconds", "shared"), [(5, True), (1e-9, False)])
def test_cheap_ensembles_share_a_trip_and_are_simulated_once(task_seconds, shared):
    """With no time for a second task, the rest of each bundle comes back undone."""
    requests = [Request(Experiment(model=Model(w=w / 1000), t_max=5), 3) for w in range(100)]
    pool = CountingPool()
    outcome = serve(*requests, pool=pool, task_seconds=task_seconds)
    answers = outcome.result
    assert (len(pool.bundles) < 50) == shared
    assert max(pool.bundles) > 1
    assert outcome.simulated == stored_realizations() == 300
    for request, answer in list(zip(requests, answers, strict=True))[::9]:
        alone = new_engine(request.experiment).run(0, 3)[1]
        np.testing.assert_array_equal(answer.tally["sums"], alone["sums"])


def test_a_failure_within_a_bundle_keeps_the_work_before_it():
    sound = Task(Experiment(model=Model(), t_max=5), range(3), 600.0, 10**9, software())
    failing = replace(sound, software="sdtr 0.0.1")
    assert [done.stop for done in perform_bundle([sound, failing, sound])] == [3]
    with pytest.raises(ClusterError):
        perform_bundle([failing, sound])


def test_requests_that_overlap_are_simulated_once():
    experiment = Experiment(model=Model(), t_max=50)
    outcome = serve(*(Request(experiment, count) for count in (100, 100, 300)))
    answers = outcome.result
    assert [int(answer.tally["sums"][:, 0, 0].sum()) for answer in answers] == [100, 100, 300]
    assert outcome.simulated == 300


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:-10]),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes().replace(b"sums", b"sumz")),
        lambda path: path.rename(path.with_name(path.name.replace("0-100", "0-90"))),
    ],
)
def test_a_damaged_batch_is_named_and_recomputed(damage, capsys):
    clean = simulate(workers=1)
    damage(stored_batches()[0].path)
    path = stored_batches()[0].path
    assert simulate().identical(clean)
    assert f"{path} is damaged" in capsys.readouterr().err


def test_a_full_disk_is_named_and_leaves_a_sound_store(monkeypatch):
    simulate(100)

    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_half)
        with pytest.raises(StoreError, match="No space left on device"):
            simulate(200)
    assert {path for path in Path(STORE).rglob("*") if path.is_file()} == {
        b.path for b in stored_batches()
    }
    assert stored_realizations() == 100
    assert simulate(200).identical(simulate(200, store=None))


def test_a_batch_of_a_newer_format_is_refused_and_kept():
    simulate(workers=1)
    (batch,) = stored_batches()
    newer = archive.pack(batch.read()[0], {"format_version": 2})
    batch.path.unlink()
    Store(Path(STORE)).write(batch.path.parent.name, 0, 100, newer)
    with pytest.raises(StoreError, match="newer sdtr"):
        simulate()
    assert len(stored_batches()) == 1


def test_a_worker_with_other_software_is_refused():
    task = Task(Experiment(model=Model(), t_max=5), range(3), 1.0, 10**9, software())
    assert perform(task).stop == 3
    with pytest.raises(ClusterError, match="same versions"):
        perform(replace(task, software="sdtr 0.0.1"))


def test_driver_memory_does_not_hold_the_batches():
    experiment, peaks = Experiment(model=Model(w=0.1), t_max=50), []
    for index in range(200):
        done = perform(Task(experiment, range(index, index + 1), 1.0, 10**9, software()))
        Store(Path(STORE)).write(experiment.key, index, index + 1, done.content)
    for count in (10, 200):
        tracemalloc.start()
        serve(Request(experiment, count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_batch = sum(array.nbytes for array in stored_batches()[0].read()[0].values())
    assert peaks[1] - peaks[0] < 10 * one_batch


def test_a_sweep_is_labelled_and_opens_without_warnings():
    dataset = sdtr.sweep(
        Model(mu=0.6),
        {"w": [0.3, 0.1], "lambda": 0.1, "dt": [0.4, 0.25]},
        t_max=20,
        realizations=50,
        seed=3,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        save_dataset(dataset, Path("a.zarr"))
        opened = xr.open_zarr("a.zarr").load()
    assert opened.identical(dataset)
    assert opened["r2_se"].dims == ("decay", "w", "dt", "t")
    assert (
        opened.attrs.items()
        >= {"mu": 0.6, "seed": 3, "engine": "events", "format_version": 1}.items()
    )
    alone = sdtr.simulate(Model(mu=0.6, w=0.3, decay=0.1), 20, 50, seed=3)
    assert opened.sel(w=0.3, decay=0.1, dt=0.4, drop=True).equals(alone.sel(t=opened.t))


def test_a_dataset_can_be_rebuilt_from_its_attributes():
    model = Model(mask=np.eye(9) + np.eye(9, k=1), irradiated_sites=[(0, 0), (1, 0)], dt=0)
    save_dataset(sdtr.simulate(model, 30, 50, seed=5), Path("a.zarr"))
    opened = xr.open_zarr("a.zarr").load()
    given = opened.attrs
    model = Model(**{name: given[name] for name in Model.model_fields if name in given})
    assert sdtr.simulate(
        model, given["t_max"], given["realizations"], seed=given["seed"]
    ).identical(opened)


def test_format_1_opens_whole_and_answers_without_simulating(monkeypatch):
    monkeypatch.setitem(experiment_module.ENGINE_VERSIONS, "events", 1)
    shutil.copytree(DATA / "format-1", "results")
    saved = xr.open_zarr("results/sweeps/mine.zarr").load()
    before = stored_realizations()
    rebuilt = sdtr.sweep(
        grid={"w": [0.1, 0.2]}, t_max=20, realizations=40, per_realization=True, store=STORE
    )
    assert stored_realizations() == before == 80
    xr.testing.assert_allclose(rebuilt, saved, rtol=1e-12)
    assert saved.attrs["format_version"] == 1
    manifest = json.loads(Path("results/manifests/sweeps/mine.json").read_text())
    assert set(manifest["batches"]) == {batch.name for batch in stored_batches()}
