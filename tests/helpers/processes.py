"""Runs in the background, and the processes that belong to them."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from support import SDTR, stored_batches, wait_until

# Some seconds of work in many small tasks.
LONG_SWEEP = {"grid": {"w": [0.28, 0.29]}, "t_max": 2000, "realizations": 20_000}
SMALL_TASKS = {"task_seconds": 0.1}


def members(run):
    """The live processes of the run's own session."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getsid(process.pid) == run.pid and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def workers(run):
    return [p for p in members(run) if "spawn_main" in " ".join(p.cmdline())]


@contextmanager
def background(*arguments, on_hangup=signal.SIG_DFL, program=SDTR):
    def as_from_a_terminal():
        """A child inherits the signals that nohup, or a shell's &, made the tests ignore."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, on_hangup)

    with Path("stderr.txt").open("w") as log:
        run = subprocess.Popen(
            [*program, *arguments],
            stderr=log,
            start_new_session=True,
            preexec_fn=as_from_a_terminal,
        )
    try:
        yield run
    finally:
        for process in members(run):
            with suppress(psutil.Error):
                process.kill()
        run.wait()


def background_run(*options):
    return background("run", "sweeps", *options)


def said():
    return Path("stderr.txt").read_text()


def wait_for_more_batches(run, more=2):
    goal = len(stored_batches()) + more
    wait_until(lambda: len(stored_batches()) >= goal or run.poll() is not None)
    assert run.poll() is None, said()


def wait_for_the_end(run):
    status = run.wait(900)
    wait_until(lambda: not members(run), seconds=90)
    return status
