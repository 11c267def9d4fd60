"""Figures are written in each format, whatever Matplotlib's settings are."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.text
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up_estimates import as_png, critical, estimates
from PIL import Image

import sdtr
from sdtr.analyses.plots import draw_dataset
from sdtr.errors import InputError
from sdtr.plotting.drawing import save_figure
from sdtr.plotting.snapshots import save_animation
from sdtr.store.datasets import save_dataset

pytestmark = pytest.mark.filterwarnings("error")
HOSTILE = {
    "text.usetex": True,
    "font.family": "monospace",
    "savefig.bbox": "tight",
    "savefig.transparent": True,
    "savefig.facecolor": "red",
    "axes.grid": True,
    "axes.facecolor": "black",
    "xtick.labelsize": 30,
    "image.origin": "upper",
    "figure.autolayout": True,
    "figure.dpi": 33,
    "mathtext.default": "bf",
}


def test_each_format_is_written_and_others_are_refused():
    dataset = estimates(critical, {})
    paths = [Path(f"a{suffix}") for suffix in (".png", ".PDF", ".svg", ".csv")]
    save_figure(draw_dataset, [dataset], paths)
    starts = [b"\x89PNG", b"%PDF", b"<?xm", b"w_c,"]
    assert [path.read_bytes()[:4] for path in paths] == starts
    with Image.open("a.png") as image:
        assert image.info["Description"] == draw_dataset(dataset).caption
    with pytest.raises(InputError, match=r"\.png, \.pdf, \.svg, \.csv"):
        save_figure(draw_dataset, [dataset], [Path("b.png"), Path("b.jpg")])
    assert not Path("b.png").exists()


def test_threads_and_later_rendering_neither_use_nor_change_the_users_settings():
    dataset = estimates(critical, {})
    expected = as_png(sdtr.plot(dataset))
    with matplotlib.rc_context(HOSTILE):
        before = dict(matplotlib.rcParams.copy())
        with ThreadPoolExecutor(3) as pool:
            assert set(pool.map(lambda _: as_png(sdtr.plot(dataset)), range(3))) == {expected}
        assert sdtr.plot(dataset)._repr_png_().startswith(b"\x89PNG")
        assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.long
def test_a_matplotlibrc_and_a_missing_backend_change_no_picture_or_animation():
    cells = np.zeros((2, 5, 5), np.uint8)
    cells[1, 2, 2:] = 1, 2, 3
    dims, line = ("t", "y", "x"), np.arange(-2, 3)
    frames = xr.Dataset({"cells": (dims, cells), "signal": (dims, cells / 9)})
    save_dataset(frames := frames.assign_coords(t=[0.0, 1.0], y=line, x=line), Path("f.zarr"))
    save_figure(draw_dataset, [frames], [Path("ours.png"), Path("ours.csv")])
    save_animation(frames, Path("ours.gif"), 5)
    assert list(pd.read_csv("ours.csv")["state"]) == ["transformed", "depleted", "removed"]
    Path("matplotlibrc").write_text("".join(f"{key}: {value}\n" for key, value in HOSTILE.items()))
    program = """
import os, pathlib, sys
import sdtr.paper.registry
assert "matplotlib" not in sys.modules
from sdtr.analyses.plots import draw_dataset
from sdtr.plotting import drawing, snapshots
from sdtr.store.datasets import open_dataset
frames = open_dataset(pathlib.Path("f.zarr"))
drawing.save_figure(draw_dataset, [frames], [pathlib.Path("theirs.png")])
snapshots.save_animation(frames, pathlib.Path("theirs.gif"), 5)
assert sys.modules["matplotlib"].rcParams["text.usetex"] and os.environ["MPLBACKEND"] == "gone"
"""
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"MPLBACKEND": "gone"}, check=True
    )
    for suffix in ("png", "gif"):
        assert Path(f"theirs.{suffix}").read_bytes() == Path(f"ours.{suffix}").read_bytes()
