"""Commands for one model, and the Python interface."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from PIL import Image
from support import sdtr as run

import sdtr

SIMULATE = ("simulate", "--t-max", "20", "--realizations", "50")


def test_simulate_gives_what_the_function_gives():
    options = "--D", "1e-1", "--lambda", "0.1", "--w-ts", "0", "--irradiated-sites", "0,0 -2,3"
    run(*SIMULATE, *options, "--seed", "4", "--workers", "1", "--out", "deep/x.zarr")
    model = sdtr.Model(D=0.1, decay=0.1, w_ts=0, irradiated_sites=[(0, 0), (-2, 3)])
    assert xr.open_zarr("deep/x.zarr").load().identical(sdtr.simulate(model, 20, 50, seed=4))
    warned = run(*SIMULATE, "--L", "3", "--out", "deep/x.zarr")
    assert "reached the boundary" in warned.stderr
    assert xr.open_zarr("deep/x.zarr").attrs["L"] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((*SIMULATE, "--out", "x.zarr", "--D", "3"), "largest valid dt is 0.08298"),
        ((*SIMULATE, "--out", "x.zarr", "--seed", "-1"), "seed"),
        ((*SIMULATE, "--out", "precious"), "not a zarr dataset"),
        ((*SIMULATE, "--out", "results"), "not a zarr dataset"),
        (("run", "--workers", "5000"), "workers"),
        (SIMULATE, "--out"),
        (("critical", "--tolerance", "0"), "tolerance"),
        (("mft", "--mu", "0,5"), "decimal point"),
        (("mft", "--d", "1"), "--d"),
        (("run", "--config", "none.yaml"), "cannot read none.yaml"),
        (("run", "fig8"), "did you mean 'fig08'"),
        (("animate", "--D", "inf"), "no space"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, cause):
    Path("precious").mkdir()
    Path("precious/thesis.txt").touch()
    refusal = run(*arguments, status=2)
    assert cause in refusal.stderr
    assert (refusal.stdout, refusal.stderr.count("\n")) == ("", 1)
    assert Path("precious/thesis.txt").exists()


def test_json_stands_alone_on_stdout():
    point = json.loads(run("critical", "--D", "inf", "--json").stdout)
    assert 0 < point["w_c_se"] <= 0.003 * point["w_c"]
    assert json.loads(run("critical", "--D", "0", "--json").stdout)["w_c"] is None
    thresholds = json.loads(run("mft", "--D", "3", "--mu", "0.2", "--json").stdout)
    assert thresholds["w_c_simple"] == pytest.approx(2 / 15)
    assert thresholds["w_c_diffusive"] > thresholds["w_c_simple"]


def test_animate():
    run("animate", "--w", "1", "--t-max", "60", "--frames", "4", "--out", "a.gif")
    with Image.open("a.gif") as movie:
        assert (movie.format, movie.n_frames) == ("GIF", 4)


def test_help_imports_nothing_heavy():
    code = "import sys, sdtr.cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_public_names():
    assert all(callable(getattr(sdtr, name)) for name in sdtr.__all__)
    with pytest.raises(sdtr.InputError, match="did you mean 'workers'"):
        sdtr.simulate(sdtr.Model(), 5, 5, worker=2)


def test_functions_take_a_dask_client():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, protocol="tcp://", **local
    ) as client:
        grid = {"w": [0.1, 0.2]}
        remote = sdtr.sweep(grid=grid, t_max=20, realizations=50, client=client)
        point = sdtr.find_critical(sdtr.Model(D="inf"), client=client)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 2
    assert remote.identical(sdtr.sweep(grid=grid, t_max=20, realizations=50))
    assert point == sdtr.find_critical(sdtr.Model(D="inf"))


def test_only_a_dataset_that_sdtr_wrote_is_replaced():
    xr.Dataset({"mine": ("x", [1, 2])}).to_zarr("mine.zarr", zarr_format=2)
    assert "not a zarr dataset of sdtr's" in run(*SIMULATE, "--out", "mine.zarr", status=2).stderr
    assert xr.open_zarr("mine.zarr")["mine"].values.tolist() == [1, 2]
    run(*SIMULATE, "--out", "ours.zarr")
    Path("ours.zarr/notes.txt").write_text("keep")
    assert "notes.txt" in run(*SIMULATE, "--out", "ours.zarr", status=2).stderr
    assert Path("ours.zarr/notes.txt").read_text() == "keep"
