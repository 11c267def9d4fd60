"""One runner for many plans: how it cuts, orders, shares, stops and reports their work."""

import itertools
import json
import math
import queue
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import pytest
import support
from hypothesis import given
from hypothesis import strategies as st

import sdtr
from sdtr import Model
from sdtr.engines.cost import nominal_seconds
from sdtr.engines.experiment import Experiment
from sdtr.engines.factory import new_engine
from sdtr.engines.tally import merge_tallies
from sdtr.errors import ClusterError, InputError, LimitError
from sdtr.execution import backlog as backlog_module
from sdtr.execution import machine, progress
from sdtr.execution.backlog import Backlog, Limits
from sdtr.execution.outlook import Outlook
from sdtr.execution.plans import Request
from sdtr.execution.pools import ThreadPool
from sdtr.execution.progress import Reporter
from sdtr.execution.runner import Runner, RunStoppedError
from sdtr.execution.task import Finished, Task, perform, software
from sdtr.measure.critical_point import Search
from sdtr.measure.search import critical_plan
from sdtr.store.batches import Store, batch_content

# One realization of this takes many minutes.
ENDLESS = Experiment(
    model=Model(D=1, mu=10, nu=0.01, w=5, w_tr=0.001, w_dr=0.001, dt=0.002),
    t_max=1000,
    engine="lattice",
)
wait_until = partial(support.wait_until, seconds=60)


def asking(*requests):
    return (yield requests)


def request(w, count=100):
    return Request(Experiment(model=Model(w=w), t_max=2), count)


def runner_on(pool, folder="store", reporter=None, **limits):
    reporter = reporter or Reporter(quiet=True)
    return closing(Runner(Store(Path(folder)), pool, reporter, Limits(**limits)))


@cache
def any_content():
    return perform(Task(request(0.1).experiment, range(1), 1.0, 10**9, software())).content


def pretend(task, each=0.01, setup=0.0):
    """As if every realization took `each` seconds."""
    count = min(len(task.realizations), math.ceil(task.seconds / each))
    return Finished(
        task.realizations.start + count, any_content(), count * each, setup, count * each
    )


class PretendPool(ThreadPool):
    """Answers at once; or, with `answer` None, holds its tasks for the test to answer."""

    def __init__(self, slots, answer=pretend):
        super().__init__(slots)
        self.answer, self.tasks, self.wanted, self.held = answer, [], [], queue.Queue()

    def want(self, slots):
        self.wanted.append(slots)

    def submit(self, tasks):
        future = Future()
        self.tasks += tasks
        if self.answer:
            future.set_result([self.answer(task) for task in tasks])
        else:
            self.held.put((future, tasks))
        return future

    def release(self):
        future, tasks = self.held.get(timeout=60)
        future.set_result([pretend(task) for task in tasks])


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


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
def test_tasks_tile_each_job_in_whatever_order_they_end(counts, slots, chance):
    backlog, running, done = Backlog("test", Limits(), print), [], []
    jobs = [backlog.add((request(0.1, count), None), [range(count)]) for count in counts]
    while backlog.has_tasks or running:
        while backlog.has_tasks and len(running) < slots:
            running += backlog.next_bundle(has_idle_slots=False)
        job, task = running.pop(chance.randrange(len(running)))
        finished = pretend(task, each=chance.choice([0.001, 0.01, 0.1]))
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


def test_a_failure_ends_only_the_plans_that_need_it(threads):
    """The second plan waits for a job of the first, which is given up; the third fails too."""
    with runner_on(pool := PretendPool(4, None)) as runner:
        plan = asking(request(0.1, 1000), request(0.2))
        failing, held = threads.submit(runner.run, plan, "failing"), {}
        while len(held) < 2:
            future, (task,) = pool.held.get(timeout=60)
            held[task.experiment.model.w] = future, task
        sound = threads.submit(runner.run, asking(request(0.1, 1000)), "sound")
        also_failing = threads.submit(runner.run, asking(request(0.2)), "also failing")

        def answer(task):
            if task.experiment.model.w == 0.2:
                raise LimitError("too large")
            return pretend(task)

        pool.answer = answer
        held[0.2][0].set_exception(LimitError("too large"))
        for run in (failing, also_failing):
            assert str(run.exception(60)) == "at w=0.2, too large"
        held[0.1][0].set_result([kept := pretend(held[0.1][1])])
        assert sound.result(60).simulated == 1000 - kept.stop


def test_a_pool_that_fails_ends_the_plans_that_wait_for_it():
    class Lost(PretendPool):
        def slots(self):
            raise ClusterError("no worker came")

    with runner_on(Lost(1, None)) as runner, pytest.raises(ClusterError, match="no worker came"):
        runner.run(asking(request(0.1)), "test")


def test_the_point_that_outgrows_the_memory_limit_is_named():
    grid = {"w": [0.01, 5], "mu": [0.6]}
    with pytest.raises(LimitError, match=r"at mu=0.6, w=5, .* memory limit of 10 MB"):
        sdtr.sweep(grid=grid, t_max=5000, realizations=10, memory_limit="10 MB", workers=1)


def kernel_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("sdtr worker")]


def test_one_long_realization_shows_a_sign_of_life_and_stops_at_once(threads, monkeypatch, capsys):
    for name in ("_SECONDS_BETWEEN_UPDATES", "_SECONDS_BEFORE_FIRST_LINE", "_LONG_TASK_SECONDS"):
        monkeypatch.setattr(progress, name, 0.0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", (0.0, 0.0))
    status, began = Path("status.json"), time.process_time()
    with runner_on(ThreadPool(1), reporter=Reporter(status)) as runner:
        runs = [threads.submit(runner.run, asking(Request(ENDLESS)), name) for name in "ab"]
        wait_until(lambda: time.process_time() > began + 0.6 and status.exists())
        wait_until(lambda: "one task for" in status.read_text())
        shown, stopped_at = json.loads(status.read_text()), time.process_time()
        runner.stop()
        assert all(isinstance(run.exception(60), RunStoppedError) for run in runs)
        with pytest.raises(RunStoppedError):
            runner.run(asking(request(0.1)), "late")
    wait_until(lambda: not kernel_threads() or time.process_time() > stopped_at + 2)
    assert not kernel_threads()
    assert set(shown) == {"label", "fraction", "seconds_left", "text"}
    assert "ETA unknown, 0 realizations simulated, 1 of 1 slots busy, one task for" in shown["text"]
    assert shown["text"] in capsys.readouterr().err
    assert not status.exists()


def test_idle_slots_do_not_wait_for_a_long_first_realization(threads, monkeypatch):
    class Recording(ThreadPool):
        spans = ()

        def submit(self, tasks):
            self.spans += (tasks[0].realizations,)
            return super().submit(tasks)

    monkeypatch.setattr(backlog_module, "_PILOT_PATIENCE_SECONDS", 0.1)
    with runner_on(pool := Recording(2), task_seconds=1e-9) as runner:
        threads.submit(runner.run, asking(Request(ENDLESS, 2)), "test")
        wait_until(lambda: len(pool.spans) == 3)
    assert pool.spans == (range(2), range(1), range(1, 2))
    assert not Path("store").exists()


@pytest.mark.parametrize(("price", "slowness"), [(100, 1), (50, 1), (200, 1), (100, 5)])
def test_the_eta_covers_plans_not_yet_begun_at_measured_rates(price, slowness):
    """Two plans of 100 nominal seconds in turn, on one slot that gets half of a core."""
    outlook, now, whole, ratios = Outlook(), 0.0, 2 * 200 * slowness, []
    outlook.expect({"first": price, "second": price}, {})
    for label in ("first", "second"):
        with outlook.plan(backlog := Backlog(label, Limits(), print)):
            backlog.add((request(0.1), None), [range(10_000)])
            while backlog.has_tasks:
                if now >= whole / 4:
                    ratios.append(outlook.estimate(now, 1).seconds_left / (whole - now))
                ((job, task),) = backlog.next_bundle(has_idle_slots=False)
                done = pretend(task, each=0.01 * slowness)
                done = Finished(done.stop, b"", done.seconds, 0, done.seconds / slowness)
                backlog.take_back(job, task.realizations, done)
                outlook.estimate(now := now + 2 * done.seconds, 1)
    low, high = sorted((1, price / 100))
    assert 0.95 * low < min(ratios) <= max(ratios) < 1.05 * high


def test_a_search_without_a_price_never_claims_to_be_done(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_UPDATES", 0.0)
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_FIRST_LINE", 0.0)
    reporter, backlog = Reporter(), Backlog("critical", Limits(), print)
    backlog.is_steered, backlog.seconds = True, 80.0
    with reporter.outlook.plan(backlog):
        reporter.update(progress.Load(1, 2, 0.0))
    assert "99% after 0:00:01, ETA at least 0:00:01" in capsys.readouterr().err


def test_the_eta_counts_shared_work_once_and_hides_steps_behind_it():
    outlook = Outlook()
    outlook.expect({"first": 110, "second": 110}, {"figure": 20}, shared=100)
    assert outlook.estimate(0.0, 2).seconds_left == pytest.approx(120 / 2 + 20 / 4)


def test_there_is_no_eta_while_jobs_wait_in_a_queue(threads, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_UPDATES", 0.0)
    pool, status = PretendPool(1, None), Path("status.json")
    pool.slots = lambda: 0
    with runner_on(pool, reporter=Reporter(status)) as runner:
        runner.expect({"mine": 100})
        threads.submit(runner.run, asking(request(0.1)), "mine")
        wait_until(lambda: status.exists() and "waiting for workers (mine)" in status.read_text())
        assert json.loads(status.read_text())["seconds_left"] is None
    assert pool.tasks
    assert max(pool.wanted) == 1


V1_PERIOD = {"cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "200000 100000", "memory.max": "1000000000"}, 2, 10**9),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        (
            "0::/job/step",
            {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
            | {"job/memory.max": "900000000", "job/step/memory.max": "1000000000"},
            3,
            9 * 10**8,
        ),
        (
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/",
            V1_PERIOD
            | {"cpu/cpu.cfs_quota_us": "50000", "memory/memory.limit_in_bytes": "1000000000"},
            1,
            10**9,
        ),
        (
            "4:memory:/\n1:cpu:/",
            V1_PERIOD | {"cpu/cpu.cfs_quota_us": "-1", "memory/memory.limit_in_bytes": str(2**63)},
            64,
            None,
        ),
        (None, {}, 64, None),
    ],
)
def test_a_containers_quotas_set_the_defaults(membership, files, cores, memory, monkeypatch):
    for name, text in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(text + "\n")
    if membership:
        Path("membership").write_text(membership + "\n")
    monkeypatch.setattr(machine, "MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(machine, "CGROUPS", Path("groups"))
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    assert (ThreadPool(None).slots(), machine.memory_quota()) == (cores, memory)

    limits, submit = [], ThreadPool.submit
    monkeypatch.setattr(
        ThreadPool, "submit", lambda pool, ts: limits.append(ts[0].memory_limit) or submit(pool, ts)
    )
    sdtr.simulate(Model(), 2, 1)
    sdtr.simulate(Model(), 2, 1, memory_limit="3 GB")
    assert limits == [(memory - 4 * 10**8) // cores if memory else 2 * 10**9, 3 * 10**9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": {"kind": "local"}, "workers": 2}, "leave out `client` and `workers`"),
        ({"cluster": {"kind": "slrum"}}, "slurm"),
        ({"store": "file/store"}, "file is a file, not a folder"),
        ({"store": "s3://bucket/store"}, "URL"),
    ],
)
def test_execution_options_that_cannot_work_are_refused(options, message):
    Path("file").touch()
    with pytest.raises(InputError, match=message):
        sdtr.simulate(Model(), 2, 1, **options)
