"""How ensembles become tasks, and what a worker may send back."""

import shutil
import tracemalloc
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import STORE, stored_batches, stored_realizations

from sdtr import Model
from sdtr.engines import new_engine
from sdtr.engines.experiment import Experiment
from sdtr.errors import ClusterError
from sdtr.execution.dispatcher import Limits
from sdtr.execution.plans import Request
from sdtr.execution.pools import ThreadPool
from sdtr.execution.progress import Reporter
from sdtr.execution.runner import Runner
from sdtr.execution.tasks import Task, perform, perform_bundle, software
from sdtr.store.batches import Store


def asking(*requests):
    return (yield requests)


def serve(*requests, pool=None, **limits):
    runner = Runner(Store(Path(STORE)), pool or ThreadPool(2), Reporter(), Limits(**limits))
    with closing(runner):
        return runner.run(asking(*requests), "test")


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

    def submit(self, tasks, label=""):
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
