"""The figure that suits a dataset, and its files."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from sdtr.analysis.registry import ANALYSES
from sdtr.errors import InputError
from sdtr.figures.drawing import Drawing
from sdtr.figures.style import own_style
from sdtr.model import Model
from sdtr.store.outputs import write_output, writing

FORMATS = (".png", ".pdf", ".svg", ".csv")


def _kind(dataset: xr.Dataset) -> str:
    if dataset.attrs.get("analysis") in ANALYSES and "status" in dataset:
        return str(dataset.attrs["analysis"])
    if "cells" in dataset and {"x", "y"} <= set(dataset.dims):
        return "snapshots"
    if {"survival", "survival_se", "t"} <= set(dataset.variables):
        return "curves"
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


def draw(dataset: xr.Dataset) -> Drawing:
    module = import_module(f"sdtr.figures.{_kind(dataset)}")
    if empty := [
        dim for dim, size in dataset.sizes.items() if not size and dim in ("t", *Model.model_fields)
    ]:
        raise InputError(f"nothing to plot: no value of {empty[0]} is selected")
    needed = (estimate.name for estimate in getattr(module, "ESTIMATES", ()))
    dropped = [name for name in needed if name not in dataset]
    if dropped and (dataset["status"] == "converged").any():
        raise InputError(f"the figure needs {dropped[0]}: plot the dataset with all its variables")
    with own_style():
        drawing: Drawing = module.draw(dataset)
    return drawing


def plot(dataset: xr.Dataset) -> Figure:
    return draw(dataset).figure


def save(
    draw: Callable[..., Drawing], datasets: Sequence[xr.Dataset], label: str, paths: Sequence[Path]
) -> None:
    """Each picture carries its caption as metadata, where the reports find it."""
    if unknown := [path for path in paths if path.suffix.lower() not in FORMATS]:
        raise InputError(f"{unknown[0]}: a figure's name must end in one of {', '.join(FORMATS)}")
    with own_style():
        drawing = draw(*datasets)
        figure, stamp = drawing.figure, ", ".join(filter(None, ["sdtr", label]))
        figure.supxlabel(stamp, x=0.99, ha="right", size=7, color="0.4", parse_math=False)
        # Laid out once: savefig would render everything twice for each format.
        # Panels of a fixed shape need a second pass to settle.
        for _ in range(1 + any(axes.get_aspect() != "auto" for axes in figure.axes)):
            figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)
        metadata: dict[str, dict[str, Any]] = {
            "png": {"Description": drawing.caption},
            "pdf": {"Subject": drawing.caption, "CreationDate": None},
            "svg": {"Description": drawing.caption, "Date": None},
        }
        for path in paths:
            if (form := path.suffix[1:].lower()) == "csv":
                write_output(path, drawing.table.to_csv(index=False, lineterminator="\n"))
                continue
            with writing(path) as scratch:
                figure.savefig(scratch, format=form, metadata=metadata[form])
