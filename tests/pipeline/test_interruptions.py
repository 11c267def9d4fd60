"""Killed, interrupted and crowded runs lose nothing and leave nothing behind."""

import json
import os
import random
import resource
import signal
import stat
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client, Security
from processes import (
    SMALL_TASKS,
    background,
    background_run,
    members,
    said,
    wait_for_more_batches,
    wait_for_the_end,
    workers,
)
from support import (
    REACH,
    sdtr,
    stored_batches,
    stored_realizations,
    swept,
    wait_until,
    write_config,
)

from sdtr import Model, sweep
from sdtr.cli import execute

pytestmark = pytest.mark.xdist_group("long runs")
POINTS = {"grid": {"w": [0.28, 0.29]}, "t_max": 2000}
# One realization of this takes many minutes.
SLOW_MODEL = {"D": 1, "mu": 10, "nu": 0.01, "w": 5, "w_tr": 0.001, "w_dr": 0.001, "dt": 0.002}
SLOW_RUN = {"engine": "lattice", "t_max": 1000, "realizations": 1}


@pytest.fixture(autouse=True)
def endless_sweep(in_empty_folder):
    write_config(extra=SMALL_TASKS, realizations=10**8, **POINTS)


def assert_as_if_undisturbed(count):
    assert stored_realizations() == 2 * count
    assert swept().identical(sweep(**POINTS, realizations=count, workers=1, progress=False))
    assert not Path("results/.run").exists()
    assert execute(["verify"]) == 0


def finish_and_compare():
    """With little more than is stored, however fast this machine is."""
    kept = stored_batches()
    count = max(batch.stop for batch in kept) + 100
    write_config(realizations=count, **POINTS)
    sdtr("run", "results/sweeps/mine.zarr", "--workers", "1")
    assert set(kept) <= set(stored_batches())
    assert_as_if_undisturbed(count)


@pytest.mark.long
def test_kill_9_at_random_moments():
    probability = random.Random(0)
    for round_number in range(6):
        with background_run("--workers", str([1, 1, 2, 2, 1, 5][round_number])) as run:
            if round_number % 2:
                wait_for_more_batches(run, 1)
            time.sleep(
                probability.uniform(0, 0.2) if round_number % 2 else probability.uniform(0.5, 3)
            )
            (os.killpg if round_number % 3 else os.kill)(run.pid, signal.SIGKILL)
            wait_for_the_end(run)
    assert execute(["assemble", "mine"]) == 0
    assert xr.open_zarr("results/partial/mine.zarr")["realizations"].values.any()
    finish_and_compare()


@pytest.mark.long
def test_a_schemes_counts_and_observed_values_survive_kill_9():
    Path("extra.py").write_text(REACH)
    observed = {"grid": {"phi": [0.2, 0.3]}, "t_max": 20, "observe": "extra.py:reach"}
    plaque = {"scheme": "plaque"}
    write_config(extra=SMALL_TASKS, realizations=10**8, model=plaque, **observed)
    with background_run("--workers", "2") as run:
        wait_until(lambda: members(run)[2:] or run.poll())  # its function has moved to processes
        wait_for_more_batches(run, 6)
        os.kill(run.pid, signal.SIGKILL)
        wait_for_the_end(run)
    count = max(batch.stop for batch in stored_batches()) + 100
    write_config(realizations=count, model=plaque, **observed)
    sdtr("run", "results/sweeps/mine.zarr", "--workers", "1")
    assert stored_realizations() == 2 * count
    whole = sweep(Model(**plaque), **observed, realizations=count, workers=1, progress=False)
    assert swept().identical(whole)


@pytest.mark.long
def test_ctrl_c_termination_and_a_lost_terminal():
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
    finish_and_compare()


def test_ctrl_c_ends_simulate_within_one_long_realization():
    """It is timed in CPU seconds, which a busy machine does not stretch."""
    options = [f"--{key.replace('_', '-')}={item}" for key, item in (SLOW_MODEL | SLOW_RUN).items()]
    with background("simulate", *options, "--out=a.zarr") as run:
        wait_until(lambda: "1 of" in said() or run.poll() is not None)
        process = psutil.Process(run.pid)
        started = sum(process.cpu_times()[:2])
        wait_until(lambda: (spent := sum(process.cpu_times()[:2])) > started + 1 and spent)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        before += sum(process.cpu_times()[:2])
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130, said()
        assert sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before < 2
    assert "interrupted" in said()


@pytest.mark.long
def test_a_sweep_of_one_long_realization_shows_life_and_can_be_interrupted():
    write_config(grid={}, model=SLOW_MODEL, **SLOW_RUN)
    with background_run("--workers", "1") as run:
        wait_until(lambda: said().count("1 of 1 slots busy") > 1 or run.poll() is not None)
        os.killpg(run.pid, signal.SIGINT)
        assert wait_for_the_end(run) == 130, said()


@pytest.mark.long
def test_a_live_run_is_private_exclusive_and_survives_a_killed_worker(capsys):
    count = 3000
    write_config(extra={"task_seconds": 0.02}, realizations=count, **POINTS)
    target = "results/sweeps/mine.zarr"
    with background("run", target, "--workers", "5", on_hangup=signal.SIG_IGN) as run:
        wait_for_more_batches(run)
        wait_until(lambda: len(workers(run)) == 2)
        worker, survivor = workers(run)
        for process in (worker, survivor):
            process.suspend()  # holds the run still while it is inspected
        os.killpg(run.pid, signal.SIGHUP)  # which a run under nohup outlives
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

        def output(*arguments, status=0):
            assert execute(arguments) == status
            return "".join(capsys.readouterr())

        assert "another sdtr run" in output("run", "sweeps", status=2)
        assert "using the store" in output("gc", "--delete", status=2)
        status = json.loads(output("status", "--json"))
        assert (status["running"], status["realizations"] > 0) == (True, True)
        assert "ETA" in output("status")
        assert "results/partial/mine.zarr: partial" in output("assemble", "mine")
        worker.kill()
        survivor.resume()
        assert wait_for_the_end(run) == 0, said()
    assert "ETA" in said()
    assert "\x1b" not in said()
    assert not json.loads(output("status", "--json"))["running"]
    assert_as_if_undisturbed(count)
