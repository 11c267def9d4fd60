"""Figures of made-up estimates on awkward grids, and under hostile Matplotlib settings."""

import io
import itertools
import math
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
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image

import sdtr
from sdtr.analysis.notation import stated
from sdtr.analysis.points import stack
from sdtr.errors import InputError
from sdtr.figures.animation import save_animation
from sdtr.figures.drawing import Quote
from sdtr.figures.plotting import draw, plot, save
from sdtr.figures.subcritical import draw as draw_subcritical
from sdtr.measure.ensembles import model_attributes
from sdtr.report.sweeps import sweep_page
from sdtr.store.datasets import save_dataset
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold

pytestmark = pytest.mark.filterwarnings("error")
STATUSES = ("converged", "no_transition", "converged", "too_little_data", "unresolved")
VALUES = {
    "D": [0, 0.02, 0.1, 1, math.inf],
    "mu": [0.01, 0.5, 1],
    "nu": [0, 0.1],
    "w_ts": [0.1, 0.2],
}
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


def critical(model, index):
    theories = {"w_c_simple": simple_threshold(model), "w_c_diffusive": diffusive_threshold(model)}
    return {name: w or math.nan for name, w in theories.items()}, {"w_c": 0.3 + index}


def subcritical(model, index):
    """Each point has its own values of w, and its own number of them."""
    gap = 0.01 * 2.0 ** np.arange(4 + index % 2)
    w = {"w": 0.3 + index - gap}
    means = {name: xr.DataArray(gap**-2, w) for name in ("lifetime", "size", "radius")}
    fits = {"effective": 2.0, "exponent": 2.4, "level": 0.0}
    found = {f"{name}_{fit}": value for name in means for fit, value in fits.items()}
    far = xr.DataArray(gap > 0.01, w)
    return means, found | {"gap": xr.DataArray(gap, w), "in_effective_fit": far}


def estimates(analysis, grid, statuses=STATUSES):
    """What `analyse` would give, with a declined point keeping part of its variables."""
    parts = []
    for index, values in enumerate(itertools.product(*grid.values())):
        model = sdtr.Model(dt=0, **dict(zip(grid, values, strict=True)))
        status = statuses[index % len(statuses)]
        partial, found = analysis(model, index)
        blank = {name: math.nan for name, value in found.items() if isinstance(value, float)}
        has_data = status != "no_transition" or analysis is critical
        point = dict(partial) if has_data else {}
        point |= found if status in ("converged", "unresolved") else blank
        point |= {f"{n}_se": 0.01 * v for n, v in point.items() if not n.startswith("w_c_")}
        parts.append(xr.Dataset(point | {"status": status, "message": f"$why_{{ <b>{index}"}))
    fixed = {
        name: value
        for name, value in model_attributes(sdtr.Model(dt=0)).items()
        if name not in grid
    }
    return stack(parts, grid).assign_attrs(fixed, analysis=analysis.__name__, seed=1)


def texts(figure):
    return [text.get_text() for text in figure.findobj(matplotlib.text.Text)]


def as_png(figure):
    figure.savefig(picture := io.BytesIO(), format="png", dpi=40)
    return picture.getvalue()


@st.composite
def grids(take):
    axes = sorted(take(st.sets(st.sampled_from(list(VALUES)), max_size=3)), key=list(VALUES).index)
    return {axis: sorted(take(st.sets(st.sampled_from(VALUES[axis]), min_size=1))) for axis in axes}


def check_any_grid(analysis, name, grid, statuses):
    dataset = estimates(analysis, grid, statuses)
    drawing = draw(dataset)
    as_png(drawing.figure)
    rows = drawing.table[drawing.table["status"].notna()]
    assert len(rows) == dataset["status"].size
    assert sorted(rows[name].dropna()) == sorted(dataset[name].values[dataset[name].notnull()])
    assert "nan" not in " ".join([drawing.caption, *texts(drawing.figure)])


@settings(max_examples=3)
@given(grids(), st.permutations(STATUSES))
@example({"D": [0, math.inf]}, STATUSES)
@example({"D": [0.1, 1], "mu": [0.001, 0.01]}, ["no_transition"])
def test_the_critical_rate_on_any_grid(grid, statuses):
    check_any_grid(critical, "w_c", grid, statuses)


@pytest.mark.long
@settings(max_examples=10)
@given(grids(), st.lists(st.sampled_from(STATUSES), min_size=1, max_size=4))
def test_two_analyses_on_many_more_grids(grid, statuses):
    check_any_grid(critical, "w_c", grid, statuses)
    check_any_grid(subcritical, "size_exponent", grid, statuses)


def test_one_axis_shows_both_theories_its_ends_and_what_was_declined():
    dataset = estimates(critical, {"D": VALUES["D"]})
    (axes,) = plot(dataset).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    D, w_c = lines["diffusive mean field"][40]
    assert w_c == pytest.approx(diffusive_threshold(sdtr.Model(D=D, dt=0)))
    assert lines["simple mean field"][:, 1] == pytest.approx(2 / 45)
    key = {text.get_text() for text in axes.get_legend().texts}
    assert key >= {"simulation", "no transition", "too little data", "not converged"}

    assert {"0", "∞"} <= set(texts(axes.xaxis))
    assert np.isfinite(axes.get_xlim()).all()


def test_two_axes_give_three_maps_on_one_scale():
    dataset = estimates(critical, {"D": [0.02, 0.1, 1], "mu": [0.5, 1]})
    figure = plot(dataset)
    images = [image for axes in figure.axes for image in axes.images]
    for image, name in zip(images, ("w_c", "w_c_diffusive", "w_c_simple"), strict=True):
        np.testing.assert_array_equal(image.get_array().filled(np.nan), dataset[name].values.T)
        assert image.norm is images[0].norm
    assert {"0.300(3)", "no\ntransition", "4.30(4)*"} <= set(texts(figure))


def test_a_large_grid_is_thinned_in_the_picture_only():
    dataset = estimates(critical, {"D": [0.1, 1], "nu": [0.1, 0.2], "mu": [0.5, 1]})
    dataset = dataset.isel(D=[0, 1] * 15, nu=[0, 1] * 6, mu=[0, 1] * 2)
    dataset = dataset.assign_coords({n: np.geomspace(0.1, 9, k) for n, k in dataset.sizes.items()})
    drawing = draw(dataset)
    assert len(drawing.table) == 30 * 12 * 4
    assert "3 of the 4 sets of maps" in drawing.caption
    assert "8 of the 48 series" in drawing.caption


def test_ragged_points_are_drawn_on_their_own_axes_and_messages_stay_text():
    dataset = estimates(subcritical, {"D": [0.02, 0.1, 0.3, 1]})
    drawing = draw(dataset)
    means = drawing.table.query("part == 'means'")
    assert means.groupby("D").size().to_dict() == {0.02: 4, 0.3: 4, 1: 5}
    assert means.query("D == 0.3")["w"].max() == pytest.approx(2.29)
    assert "each point that has data" in drawing.caption
    declined = plot(dataset.sel(D=0.1))
    assert "no transition: $why_{ <b>1" in texts(declined)
    as_png(declined)


def test_a_quoted_slope_is_drawn_and_captioned_as_a_slope_only():
    point = estimates(subcritical, {})
    drawing = draw_subcritical(point, [Quote("Them", "size_effective", 2.69, 0.03, "2.69(3)")])
    (line,) = (line for line in drawing.figure.axes[1].lines if "Them" in line.get_label())
    assert np.polyfit(*np.log(line.get_xydata().T), 1)[0] == pytest.approx(-2.69)
    assert "slope only" in drawing.caption
    assert "slope only" not in draw(point).caption


def test_a_sweeps_verdict_counts_its_own_points():
    dataset = estimates(subcritical, {"D": [0.02, 0.1, 0.3, 1, math.inf]})
    dataset["size_exponent"][2] = 3.0
    page = sweep_page("s", "", {"subcritical": dataset}, Path())
    ((_, tested),), ((_, lacking),) = page.verdict.values()
    assert "γ is within 3σ of 2.389 at 1 of 2 points" in tested  # not at 𝒟 = ∞
    assert "no transition at 1 of 5 points" in lacking
    assert [2 in line.far for line in page.sections[0].lines] == [False, False, True, False, False]


def test_curves_of_a_sweep_hold_its_numbers():
    grid = {"D": [0.1, math.inf], "w": [0.0, 0.2]}
    dataset = sdtr.sweep(grid=grid, t_max=10, realizations=8, progress=False)
    drawing = draw(dataset)
    curves = drawing.table.query("part == 'curves'").set_index(["D", "w", "t"])
    expected = dataset["n_removed"].to_series()
    pd.testing.assert_series_equal(curves["n_removed"].sort_index(), expected, check_names=False)
    assert "zero or undefined throughout" in texts(drawing.figure)
    assert len(draw(dataset.isel(D=0, w=1, t=-1)).table) == 1
    as_png(plot(dataset.isel(D=1, w=0)))  # its empty panels must not upset the layout


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (xr.Dataset({"a": 1}), "nothing to plot"),
        (xr.Dataset(attrs={"placed_for": "fractal"}), "raw ensembles"),
        (estimates(critical, {"D": [0.1]}).isel(D=[]), "no value of D"),
        (estimates(critical, {}).drop_vars("w_c_simple"), "needs w_c_simple"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_reason(dataset, message):
    with pytest.raises(InputError, match=message):
        plot(dataset)


def test_each_format_is_written_and_others_are_refused():
    dataset = estimates(critical, {})
    paths = [Path(f"a{suffix}") for suffix in (".png", ".PDF", ".svg", ".csv")]
    save(draw, [dataset], r"a $\nonsense preset", paths)
    starts = [b"\x89PNG", b"%PDF", b"<?xm", b"w_c,"]
    assert [path.read_bytes()[:4] for path in paths] == starts
    with Image.open("a.png") as image:
        assert image.info["Description"] == draw(dataset).caption
    with pytest.raises(InputError, match=r"\.png, \.pdf, \.svg, \.csv"):
        save(draw, [dataset], "", [Path("b.png"), Path("b.jpg")])
    assert not Path("b.png").exists()


def test_threads_and_later_rendering_neither_use_nor_change_the_users_settings():
    dataset = estimates(critical, {})
    expected = as_png(plot(dataset))
    with matplotlib.rc_context(HOSTILE):
        before = dict(matplotlib.rcParams.copy())
        with ThreadPoolExecutor(3) as pool:
            assert set(pool.map(lambda _: as_png(plot(dataset)), range(3))) == {expected}
        assert plot(dataset)._repr_png_().startswith(b"\x89PNG")
        assert dict(matplotlib.rcParams.copy()) == before


def test_a_matplotlibrc_and_a_missing_backend_change_no_picture_or_animation():
    cells = np.zeros((2, 5, 5), np.uint8)
    cells[1, 2, 2:] = 1, 2, 3
    dims, line = ("t", "y", "x"), np.arange(-2, 3)
    frames = xr.Dataset({"cells": (dims, cells), "signal": (dims, cells / 9)})
    save_dataset(frames := frames.assign_coords(t=[0.0, 1.0], y=line, x=line), Path("f.zarr"))
    save(draw, [frames], "", [Path("ours.png"), Path("ours.csv")])
    save_animation(frames, Path("ours.gif"), 5)
    assert list(pd.read_csv("ours.csv")["state"]) == ["transformed", "depleted", "removed"]
    Path("matplotlibrc").write_text("".join(f"{key}: {value}\n" for key, value in HOSTILE.items()))
    program = """
import os, pathlib, sys
import sdtr.paper.figures.registry
assert "matplotlib" not in sys.modules
from sdtr.figures import animation, plotting
from sdtr.store.datasets import open_dataset
frames = open_dataset(pathlib.Path("f.zarr"))
plotting.save(plotting.draw, [frames], "", [pathlib.Path("theirs.png")])
animation.save_animation(frames, pathlib.Path("theirs.gif"), 5)
assert sys.modules["matplotlib"].rcParams["text.usetex"] and os.environ["MPLBACKEND"] == "gone"
"""
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"MPLBACKEND": "gone"}, check=True
    )
    for suffix in ("png", "gif"):
        assert Path(f"theirs.{suffix}").read_bytes() == Path(f"ours.{suffix}").read_bytes()


@pytest.mark.long
def test_the_curvature_that_is_drawn_vanishes_at_the_w_c_that_is_stated():
    found = sdtr.analyse(
        sdtr.Model(D=math.inf), "spreading", seed=100, tolerance=0.1, progress=False
    )
    *_, panel = plot(found).axes
    w, curvature = panel.lines[1].get_xydata().T
    assert np.interp(0, curvature, w) == pytest.approx(
        float(found["w_c"]), abs=float(found["w_c_se"]) / 2
    )
    assert stated(found, "w_c") in panel.get_title()
