"""The time that a run says it still needs."""

import json
from pathlib import Path

import pytest
from runner_support import PretendPool, asking, pretend, request, runner_on, wait_until

from sdtr.execution import progress
from sdtr.execution.dispatcher import Backlog, Limits, Load
from sdtr.execution.progress import EtaEstimator, Reporter
from sdtr.execution.tasks import Finished


@pytest.mark.parametrize(("cost", "slowness"), [(100, 1), (50, 1), (200, 1), (100, 5)])
def test_the_eta_covers_plans_not_yet_begun_at_measured_rates(cost, slowness):
    """Two plans of 100 nominal seconds in turn, on one slot that gets half of a core."""
    eta, now, whole, ratios = EtaEstimator(), 0.0, 2 * 200 * slowness, []
    eta.expect({"first": cost, "second": cost}, {})
    for label in ("first", "second"):
        with eta.plan(backlog := Backlog(label, Limits(), print)):
            backlog.add((request(0.1), None), [range(10_000)])
            while backlog.has_tasks:
                if now >= whole / 4:
                    ratios.append(eta.estimate(now, 1).seconds_left / (whole - now))
                ((job, task),) = backlog.next_bundle(has_idle_slots=False)
                done = pretend(task, each=0.01 * slowness)
                done = Finished(done.stop, b"", done.seconds, 0, done.seconds / slowness)
                backlog.take_back(job, task.realizations, done)
                eta.estimate(now := now + 2 * done.seconds, 1)
    low, high = sorted((1, cost / 100))
    assert 0.95 * low < min(ratios) <= max(ratios) < 1.05 * high


def test_a_search_without_a_cost_never_claims_to_be_done(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_UPDATES", 0.0)
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_FIRST_LINE", 0.0)
    reporter, backlog = Reporter(), Backlog("critical", Limits(), print)
    backlog.is_steered, backlog.seconds = True, 80.0
    with reporter.eta.plan(backlog):
        reporter.update(Load(1, 2, 0.0))
    assert "99% after 0:00:01, ETA at least 0:00:01" in capsys.readouterr().err


def test_the_eta_counts_shared_work_once_and_hides_steps_behind_it():
    eta = EtaEstimator()
    eta.expect({"first": 110, "second": 110}, {"figure": 20}, shared=100)
    assert eta.estimate(0.0, 2).seconds_left == pytest.approx(120 / 2 + 20 / 4)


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
