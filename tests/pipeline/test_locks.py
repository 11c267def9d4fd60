"""Locks between processes, also where flock reaches no other machine."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sdtr.errors import InputError
from sdtr.pipeline import locks
from sdtr.store.files import write_text
from sdtr.store.layout import HERE

# Another login node of a GPFS: its flock meets nobody else's.
OTHER_NODE = """
import fcntl
fcntl.flock = lambda *_: None
from sdtr.pipeline import locks
locks._PATIENCE_SECONDS = 0
print(locks.is_running())
for lock in (locks.one_run, locks.using_store, locks.store_alone):
    try:
        with lock():
            print("taken")
    except ValueError:
        print("refused")
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(locks, "_PATIENCE_SECONDS", 0)


def other_node():
    return subprocess.check_output([sys.executable, "-c", OTHER_NODE], text=True).split()


def test_another_login_node_sees_the_run_whatever_this_process_does_meanwhile():
    with locks.one_run():
        assert locks.is_running()
        with locks.using_store():
            pass
        for lock in (locks.one_run, locks.store_alone):
            with pytest.raises(InputError, match="another sdtr"), lock():
                pass
        assert other_node() == ["True", "refused", "taken", "refused"]
    assert not locks.is_running()
    assert other_node() == ["False", "taken", "taken", "taken"]


def test_a_version_that_only_knows_flock_sees_and_is_seen():
    Path("results").mkdir()
    with Path("results/.run.lock").open("a+") as earlier:
        with locks.one_run(), pytest.raises(BlockingIOError):
            fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert locks.is_running()
        with pytest.raises(InputError, match="another sdtr run"), locks.one_run():
            pass


def test_without_the_locks_that_machines_share_a_run_goes_on_with_one_warning(monkeypatch, capsys):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with locks.one_run():
        assert locks.is_running()
    assert not capsys.readouterr().err
    monkeypatch.setattr(fcntl, "lockf", unsupported)
    with locks.one_run(), pytest.raises(InputError, match="another sdtr run"), locks.one_run():
        pass
    assert capsys.readouterr().err.count("cannot be locked (Function not implemented)") == 1
    assert not locks.is_running()
    write_text(HERE.progress, "{}")
    assert locks.is_running()
    os.utime(HERE.progress, (0, 0))
    assert not locks.is_running()
