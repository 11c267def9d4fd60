"""Stopping kernels, bounding their work, and keeping them compiled."""

import errno
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from support import wait_until

from sdtr.engines import cache
from sdtr.engines.cost import nominal_seconds, work_within
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.engines.factory import new_engine
from sdtr.engines.jit import kernel
from sdtr.engines.stopper import Stopped, Stopper
from sdtr.model import Model

VARIANTS = pytest.mark.parametrize(
    ("engine", "dt"), [("events", 0.4), ("events", 0), ("lattice", 0.4)]
)


def endless(engine, dt, **options):
    """Cells on an island that are never removed: a realization needs days, and no memory."""
    model = Model(w=5, nu=0, w_tr=0, w_dr=0, dt=dt, mask=np.ones((41, 41), int), D=0.1)
    return Experiment(model=model, t_max=1e7, engine=engine, **options)


@VARIANTS
def test_a_kernel_shows_life_and_stops_within_one_realization(engine, dt):
    stopper = Stopper()
    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(new_engine(endless(engine, dt), stopper=stopper).run, 0, 1)
        wait_until(lambda: stopper.work > 10_000)
        stopper.stop()
        at_stop = stopper.work
        with pytest.raises(Stopped):
            running.result()
    assert stopper.work - at_stop < 2000  # one block of conversions, or one step


@VARIANTS
def test_a_stopped_run_keeps_the_realizations_that_it_finished(engine, dt):
    experiment, stopper = Experiment(model=Model(dt=dt), t_max=20, engine=engine), Stopper()
    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(new_engine(experiment, stopper=stopper).run, 0, 10**9)
        wait_until(lambda: stopper.work > 100_000)
        stopper.stop()
        reached, tally = running.result()
    for name, array in new_engine(experiment).run(0, reached)[1].items():
        np.testing.assert_array_equal(tally[name], array)


@VARIANTS
def test_painting_snapshots_stops_too(engine, dt):
    wanted, stopper = Snapshots(times=(20,)), Stopper()
    experiment = Experiment(model=Model(dt=dt), t_max=20, engine=engine, snapshots=wanted)
    painter = new_engine(experiment, stopper=stopper)
    blank_frames = painter._blank_frames
    painter._blank_frames = lambda *arguments: stopper.stop() or blank_frames(*arguments)
    with pytest.raises(Stopped):
        painter.snapshots(wanted)


def test_the_nominal_cost_counts_hits():
    plain, bright = (Experiment(model=Model(mu=mu), t_max=1) for mu in (0.5, 500))
    assert nominal_seconds(bright, 1) > 100 * nominal_seconds(plain, 1)
    assert nominal_seconds(bright, work_within(bright, 2)) == pytest.approx(2, rel=1e-3)


def double(number):
    return 2 * number


def compiles():
    """Whether a new process would have to compile `double`."""
    fresh = kernel(double)
    assert fresh(4) == 8
    return bool(fresh.stats.cache_misses)


@pytest.fixture
def folders(monkeypatch, tmp_path):
    """The user's cache folder and the temporary one."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / "home" / name)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "home", tmp_path / "tmp"


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_damaged(folders):
    assert [compiles(), compiles()] == [True, False]
    (file,) = files_in(folders[0])
    file.write_bytes(file.read_bytes()[:-9])
    assert [compiles(), compiles()] == [True, False]


def test_without_a_home_kernels_are_kept_in_the_temporary_folder(folders):
    folders[0].write_text("a file, in which not even root can make a folder")
    assert [compiles(), compiles()] == [True, False]
    assert files_in(folders[1])


@pytest.mark.parametrize("full", [1, 2])
def test_a_folder_over_its_quota_is_passed_over(monkeypatch, folders, full):
    replace = Path.replace

    def over_quota(path, target):
        if any(folder in path.parents for folder in folders[:full]):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", over_quota)
    assert [compiles(), compiles()] == [True, full == 2]
    assert not any(map(files_in, folders[:full]))


def test_a_temporary_folder_of_another_user_is_not_trusted(monkeypatch, folders):
    folders[0].touch()
    assert compiles()
    monkeypatch.setattr(cache, "_is_private", lambda folder: False)
    assert compiles()


def test_threads_that_want_one_kernel_compile_it_once(folders):
    fresh = kernel(double)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(fresh, range(4))) == [0, 2, 4, 6]
    assert sum(fresh.stats.cache_misses.values()) == 1
