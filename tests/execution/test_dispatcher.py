"""How the work of many plans is cut into tasks, ordered and shared."""

import itertools
import queue
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from runner_support import (
    ENDLESS,
    PretendPool,
    asking,
    pretend,
    request,
    runner_on,
    wait_until,
)

from sdtr import Model
from sdtr.engines import new_engine
from sdtr.engines.cost import nominal_seconds
from sdtr.engines.tally import merge_tallies
from sdtr.execution import dispatcher as backlog_module
from sdtr.execution.dispatcher import Backlog, Limits
from sdtr.execution.plans import Request
from sdtr.execution.pools import ThreadPool
from sdtr.execution.tasks import Finished
from sdtr.store.batches import batch_content
from sdtr.threshold.base import Search
from sdtr.threshold.search import critical_plan


def on_a_slow_machine(task):
    """Real results, on a clock that counts work, and so reads the same on every machine."""
    engine, span, parts, seconds = new_engine(task.experiment), task.realizations, [], 0.0
    for start in span[::128]:
        stop, tally = engine.run(start, min(start + 128, span.stop))
        parts.append((start, tally))
        seconds += 10 * nominal_seconds(task.experiment, int(tally["totals"][0]))
        if seconds >= task.seconds:
            break
    return Finished(stop, batch_content(task.experiment, merge_tallies(parts), seconds), seconds)


def test_many_slots_make_no_more_work_or_files_than_few():
    """CPU time is that of the realizations, plus a set-up for each task."""
    runs = []
    for slots in (2, 256):
        with runner_on(pool := PretendPool(slots, on_a_slow_machine), str(slots)) as runner:
            outcome = runner.run(critical_plan(Model(), Search(tolerance=1.5e-3)), "search")
        runs.append((outcome, len(pool.tasks), len(list(Path(str(slots)).glob("*/*")))))
    (few, few_tasks, few_files), (many, many_tasks, many_files) = runs
    assert few.result.status == "converged"
    assert (many.result, many.simulated) == (few.result, few.simulated)
    assert few_files > len(list(Path("2").iterdir())), "no ensemble was large enough to be cut"
    assert many_tasks <= 1.5 * few_tasks
    assert many_files <= 2 * few_files


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=12), st.integers(1, 300), st.randoms())
def test_tasks_tile_each_job_in_whatever_order_they_end(counts, slots, probability):
    backlog, running, done = Backlog("test", Limits(), print), [], []
    jobs = [backlog.add((request(0.1, count), None), [range(count)]) for count in counts]
    while backlog.has_tasks or running:
        while backlog.has_tasks and len(running) < slots:
            running += backlog.next_bundle(has_idle_slots=False)
        job, task = running.pop(probability.randrange(len(running)))
        finished = pretend(task, each=probability.choice([0.001, 0.01, 0.1]))
        backlog.take_back(job, task.realizations, finished)
        done.append((job, range(task.realizations.start, finished.stop)))
    for job, count in zip(jobs, counts, strict=True):
        assert sorted(i for its, span in done if its is job for i in span) == list(range(count))
    assert backlog.seconds_left == pytest.approx(0, abs=1e-6)


def test_a_costly_setup_makes_tasks_longer():
    tasks = []
    for setup in (0.0, 1.0):
        pool = PretendPool(256, lambda task, setup=setup: pretend(task, setup=setup))
        with runner_on(pool, str(setup)) as runner:
            runner.run(asking(request(0.1, 3000)), "test")
        tasks.append(len(pool.tasks))
    assert tasks[1] == 1 + 3 < tasks[0] / 4  # a pilot, and 30 s in tasks of ten set-ups


def test_the_dispatchers_work_for_a_point_does_not_grow_with_the_grid():
    calls_for_each = []
    for points in (50, 500):
        calls = itertools.count()
        threading.setprofile(lambda frame, event, _, calls=calls: next(calls))
        try:
            with runner_on(PretendPool(1000, lambda t: pretend(t, 1e-4)), str(points)) as runner:
                runner.run(asking(*(request(w / 1000) for w in range(points))), "test")
        finally:
            threading.setprofile(None)
        calls_for_each.append(next(calls) / points)
    assert calls_for_each[1] < 1.3 * calls_for_each[0]


def test_the_demand_follows_the_work_that_is_ready(threads):
    with runner_on(pool := PretendPool(1, None)) as runner:
        assert set(wait_until(lambda: pool.wanted)) == {0}
        threads.submit(runner.run, asking(request(0.1, 100_000)), "bulk")
        wait_until(lambda: pool.wanted[-1] == 1)  # its cost is not known yet
        pool.release()
        wait_until(lambda: 100 <= pool.wanted[-1] <= 101)  # 1,000 s in tasks of 10 s
        pool.answer = pretend
        pool.release()
        wait_until(lambda: pool.wanted[-1] == 1)
        pool.release()
        wait_until(lambda: pool.wanted[-1] == 0)


def test_the_rounds_of_a_search_go_ahead_of_bulk_work(threads):
    def search():
        yield [request(0.2, 10)]
        yield [request(0.3, 10**8)]  # more than the bulk work has left

    with runner_on(pool := PretendPool(1, None)) as runner:
        threads.submit(runner.run, asking(request(0.1, 10**7)), "bulk")
        for _ in range(3):
            pool.release()
        threads.submit(runner.run, search(), "search")
        wait_until(lambda: pool.tasks[-1].experiment.model.w == 0.3 or pool.release())
        for _ in range(30):
            pool.release()
    order = [task.experiment.model.w for task in pool.tasks]
    last_round = order[order.index(0.3) :]
    assert len(last_round) > 25
    assert last_round.count(0.1) <= 2  # those that filled the slot while its pilot was out


def test_an_experiment_that_two_plans_want_is_simulated_once(threads):
    with runner_on(pool := PretendPool(4, None)) as runner:
        asked = queue.Queue()
        runs = [threads.submit(runner.run, asking(request(0.1, 20)), n, asked.put) for n in "ab"]
        assert asked.get(timeout=60) == asked.get(timeout=60)
        pool.release()
        first, second = (run.result(60) for run in runs)
    assert len(pool.tasks) == 1
    assert first.simulated + second.simulated == 20
    assert first.used == second.used


def test_idle_slots_do_not_wait_for_a_long_first_realization(threads, monkeypatch):
    class Recording(ThreadPool):
        spans = ()

        def submit(self, tasks, label=""):
            self.spans += (tasks[0].realizations,)
            return super().submit(tasks)

    monkeypatch.setattr(backlog_module, "_PILOT_PATIENCE_SECONDS", 0.1)
    with runner_on(pool := Recording(2), task_seconds=1e-9) as runner:
        threads.submit(runner.run, asking(Request(ENDLESS, 2)), "test")
        wait_until(lambda: len(pool.spans) == 3)
    assert pool.spans == (range(2), range(1), range(1, 2))
    assert not Path("store").exists()
