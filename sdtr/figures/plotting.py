"""The figure that suits a dataset, and its files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from sdtr.analysis.intake import in_order, joined_along
from sdtr.errors import InputError
from sdtr.figures import curves, snapshots
from sdtr.figures.drawing import Drawing
from sdtr.figures.style import own_style
from sdtr.figures.views import View, view_of
from sdtr.store.datasets import as_csv
from sdtr.store.outputs import write_output, writing

FORMATS = (".png", ".pdf", ".svg", ".csv")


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


def draw(dataset: xr.Dataset) -> Drawing:
    dataset = _one_run(in_order(dataset))
    view = _view(dataset)
    needed = (estimate.name for estimate in view.estimates)
    dropped = [name for name in needed if name not in dataset]
    if dropped and (dataset["status"] == "converged").any():
        raise InputError(f"the figure needs {dropped[0]}: plot the dataset with all its variables")
    with own_style():
        return view.draw(dataset)


def plot(dataset: xr.Dataset) -> Figure:
    return draw(dataset).figure


def save(
    draw: Callable[..., Drawing], datasets: Sequence[xr.Dataset], label: str, paths: Sequence[Path]
) -> None:
    """Draw a figure and write it. Its caption goes into the metadata, where reports find it."""
    if unknown := [path for path in paths if path.suffix.lower() not in FORMATS]:
        raise InputError(f"{unknown[0]}: a figure's name must end in one of {', '.join(FORMATS)}")
    with own_style():
        drawing = draw(*datasets)
        figure, stamp = drawing.figure, f"sdtr, {label}" if label else "sdtr"
        figure.supxlabel(stamp, x=0.99, ha="right", size=7, color="0.4", parse_math=False)
        # Laid out once: savefig would render everything twice for each format.
        # Panels of a fixed shape need a second pass to settle.
        has_fixed_shape = any(axes.get_aspect() != "auto" for axes in figure.axes)
        for _ in range(2 if has_fixed_shape else 1):
            figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)
        metadata: dict[str, dict[str, Any]] = {
            "png": {"Description": drawing.caption},
            "pdf": {"Subject": drawing.caption, "CreationDate": None},
            "svg": {"Description": drawing.caption, "Date": None},
        }
        for path in paths:
            if (form := path.suffix[1:].lower()) == "csv":
                write_output(path, as_csv(drawing.table))
                continue
            with writing(path) as scratch:
                figure.savefig(scratch, format=form, metadata=metadata[form])
