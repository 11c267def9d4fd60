"""Killed, interrupted and crowded runs lose nothing and leave nothing behind."""

import json
import os
import random
import signal
import stat
import time
from pathlib import Path

import pytest
from distributed import Client, Security
from processes import (
    LONG_SWEEP,
    SMALL_TASKS,
    background_run,
    members,
    said,
    wait_for_more_batches,
    wait_for_the_end,
    workers,
)
from support import sdtr, stored_batches, stored_realizations, swept, write_config

pytestmark = pytest.mark.xdist_group("long runs")


@pytest.fixture(autouse=True)
def long_sweep(in_empty_folder):
    write_config(extra=SMALL_TASKS, **LONG_SWEEP)


def finish_and_compare(undisturbed):
    kept = {batch.name for batch in stored_batches()}
    sdtr("run", "sweeps")
    assert kept <= {batch.name for batch in stored_batches()}
    assert stored_realizations() == 2 * LONG_SWEEP["realizations"]
    assert swept().identical(undisturbed)
    assert not Path("results/.run").exists()
    sdtr("verify")


def test_kill_9_at_random_moments(undisturbed):
    chance = random.Random(0)
    for round_number in range(10):
        with background_run("--workers", "1" if round_number < 7 else "2") as run:
            if round_number % 2:
                wait_for_more_batches(run, 1)
            time.sleep(chance.uniform(0, 0.2) if round_number % 2 else chance.uniform(0.5, 5))
            (os.killpg if round_number % 3 else os.kill)(run.pid, signal.SIGKILL)
            wait_for_the_end(run)
    assert stored_batches()
    finish_and_compare(undisturbed)


def test_ctrl_c_termination_and_a_lost_terminal(undisturbed):
    for send, number in (
        (os.killpg, signal.SIGINT),
        (os.kill, signal.SIGTERM),
        (os.killpg, signal.SIGHUP),
    ):
        with background_run("--workers", "1") as run:
            wait_for_more_batches(run)
            send(run.pid, number)
            assert wait_for_the_end(run) == 130, said()
        assert "interrupted" in said()
        assert "Traceback" not in said() or number == signal.SIGHUP  # then nobody is reading
        assert not Path("results/.run").exists()
    finish_and_compare(undisturbed)


def test_a_live_run_is_private_exclusive_and_survives_a_killed_worker(undisturbed):
    with background_run("--workers", "2") as run:
        wait_for_more_batches(run)
        busy = workers(run)
        for worker in busy:  # hold the run still while it is inspected
            worker.suspend()
        listening = [
            c.laddr.ip for p in members(run) for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        assert stat.S_IMODE(Path("results/.run").stat().st_mode) == 0o700
        address = json.loads(Path("results/.run/contact.json").read_text())["address"]
        for url, security in (
            (address, Security.temporary()),
            (address.replace("tls", "tcp"), None),
        ):
            with pytest.raises((OSError, RuntimeError)):
                Client(url, security=security, timeout=1, set_as_default=False)
        assert "another sdtr run" in sdtr("run", "sweeps", status=2).stderr
        assert "using the store" in sdtr("gc", "--delete", status=2).stderr
        status = json.loads(sdtr("status", "--json").stdout)
        assert (status["running"], status["realizations"] > 0) == (True, True)
        busy[0].kill()
        for worker in busy[1:]:
            worker.resume()
        assert wait_for_the_end(run) == 0, said()
    assert "ETA" in said()
    assert "\x1b" not in said()
    assert not json.loads(sdtr("status", "--json").stdout)["running"]
    assert stored_realizations() == 2 * LONG_SWEEP["realizations"]
    assert swept().identical(undisturbed)
