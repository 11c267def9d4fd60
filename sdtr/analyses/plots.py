"""Choose the figure, the title and the table that suit a dataset."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from sdtr.analyses.critical import plot as critical
from sdtr.analyses.fractal import plot as fractal
from sdtr.analyses.spreading import plot as spreading
from sdtr.analyses.subcritical import plot as subcritical
from sdtr.analyses.velocity import plot as velocity
from sdtr.errors import InputError
from sdtr.plotting import curves, snapshots, variables
from sdtr.plotting.drawing import Drawing, Estimate
from sdtr.plotting.style import own_style
from sdtr.sweeps.checks import in_order, joined_along


class View(NamedTuple):
    title: str
    estimates: Sequence[Estimate]
    draw: Callable[[xr.Dataset], Drawing]


_VIEWS = {
    "spreading": View(spreading.TITLE, spreading.ESTIMATES, spreading.draw),
    "fractal": View(fractal.TITLE, fractal.ESTIMATES, fractal.draw),
    "subcritical": View(subcritical.TITLE, subcritical.ESTIMATES, subcritical.draw),
    "velocity": View(velocity.TITLE, velocity.ESTIMATES, velocity.draw),
}


def view_of(estimates: xr.Dataset) -> View | None:
    """Return the view of a dataset of estimates, or None for any other dataset."""
    if "status" not in estimates or "analysis" not in estimates.attrs:
        return None
    name = str(estimates.attrs["analysis"])
    if "function" not in estimates.attrs:
        if name in _VIEWS:
            return _VIEWS[name]
        if name == "critical":  # its estimates are named after the parameter that was varied
            title, shown = critical.title_of(estimates), critical.estimates_of(estimates)
            return View(title, shown, critical.draw)
    return View(name, variables.estimates_of(estimates), variables.draw)


def _view(dataset: xr.Dataset) -> View:
    if view := view_of(dataset):
        return view
    if "cells" in dataset and {"x", "y"} <= set(dataset.dims):
        return View("Snapshots", (), snapshots.draw)
    if {"survival", "survival_se", "t"} <= set(dataset.variables):
        return View("Curves", (), curves.draw)
    if "study" in dataset.attrs:
        raise InputError(
            "this study has figures of its own, which `sdtr run` puts in results/figures"
        )
    if placed_for := dataset.attrs.get("placed_for"):
        raise InputError(
            f"these are raw ensembles: plot what the {placed_for} analysis makes of them"
        )
    raise InputError(
        "nothing to plot: give a whole ensemble, sweep, snapshots or estimates of sdtr's"
    )


def _one_run(dataset: xr.Dataset) -> xr.Dataset:
    joined = joined_along(dataset, ("status", "survival", "cells"))
    for dim in joined:
        if dataset.sizes[dim] != 1:
            raise InputError(f"a figure shows one value of {dim}: choose it with .isel({dim}=0)")
    return dataset.squeeze(joined)


def draw_dataset(dataset: xr.Dataset) -> Drawing:
    dataset = _one_run(in_order(dataset))
    view = _view(dataset)
    needed = (estimate.name for estimate in view.estimates)
    dropped = [name for name in needed if name not in dataset]
    if dropped and (dataset["status"] == "converged").any():
        raise InputError(f"the figure needs {dropped[0]}: plot the dataset with all its variables")
    with own_style():
        return view.draw(dataset)


def plot_dataset(dataset: xr.Dataset) -> Figure:
    return draw_dataset(dataset).figure
