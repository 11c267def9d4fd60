"""A user's function in a run, whatever threads and processes it starts."""

import errno
from pathlib import Path

import pytest
import xarray as xr
from commands import make
from support import sdtr, write_config

from sdtr import SdtrError, analyse, sweep

BUSY = """
import multiprocessing
import xarray as xr

def stored(row):
    return float(xr.open_zarr("table.zarr")["x"][row].compute())

FIRST, factors = stored(0), []

def double(number):
    return 2 * number

def scaled(curves, model):
    if not factors:
        with multiprocessing.Pool(2) as pool:
            factors[:] = pool.map(double, [FIRST, stored(1)])
    return {"scaled": curves["survival"].isel(t=0) * sum(factors)}
"""


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
@pytest.mark.parametrize("workers", [1, 2])
def test_a_file_may_compute_lazily_as_it_loads_and_its_function_may_start_a_pool(workers):
    xr.Dataset({"x": ("row", [1.0, 2.0])}).to_zarr("table.zarr")
    Path("extra.py").write_text(BUSY)
    write_config(analyses=["extra.py:scaled"])
    said = sdtr("run", "--workers", workers, "results/analyses/mine/scaled.zarr").stderr
    assert "KeyboardInterrupt" not in said
    assert xr.open_zarr("results/analyses/mine/scaled.zarr")["scaled"].values.tolist() == [6, 6]


def test_a_fit_that_runs_out_of_memory_fails_its_step_and_is_tried_again(monkeypatch):
    def exhaust(*_):
        raise MemoryError

    write_config(analyses=["critical"], grid={"w": [0.2, 0.25, 0.3, 0.35]})
    target = Path("results/analyses/mine/critical.zarr")
    with monkeypatch.context() as patch:
        patch.setattr("sdtr.analyses.apply._findings", exhaust)
        assert "MemoryError" in make(target, status=1).stderr
    assert not target.exists()
    make(target)
    assert "MemoryError" not in xr.open_zarr(target)["message"].values.item()


@pytest.mark.parametrize("failure", [MemoryError(), OSError(errno.ENOSPC, "No space left")])
def test_a_shortage_at_one_point_is_no_status(failure):
    def greedy(curves, model):
        if model.mu > 1:
            raise failure
        return curves["r2"].isel(t=-1)

    with pytest.raises(SdtrError, match=type(failure).__name__):
        analyse(sweep(grid={"mu": [1, 2]}, t_max=5, realizations=64), greedy)
