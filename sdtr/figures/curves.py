"""The mean curves of an ensemble or a sweep."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sdtr.analysis.notation import parameters, place_in, plain
from sdtr.analysis.points import POINT
from sdtr.figures.drawing import Drawing, Estimate, Overlay, numbers, table
from sdtr.figures.grids import (
    MOST_CURVES,
    along_grid,
    colours_of,
    families,
    is_wide,
    selection_note,
    shared_legend,
    some_places,
)
from sdtr.figures.marks import band, explain, label, log_axes
from sdtr.figures.scatter import Scatter
from sdtr.figures.style import StyledFigure, typeset, verbatim

_CURVES = {
    "survival": "survival probability $P$",
    "n_transformed": "transformed cells $n$",
    "n_removed": "removed cells N_R",
    "r2": "mean squared distance $R^2$",
    "removed_profile": "removed cells at that distance",
}
_FINAL = ("survival", "n_removed")
_MOST_ROWS = 3


def _family(
    axes: Axes, lines: Sequence[tuple[str, xr.Dataset]], name: str, colours: Sequence[Any]
) -> None:
    along = "distance" if name == "removed_profile" else "t"
    for (text, line), colour in zip(lines, colours, strict=True):
        shown = (line[name].values > 0) & ((line[along].values > 0) | (along != "t"))
        curve = line[[name, f"{name}_se"]].isel({along: shown})
        # A band that reaches zero has no lower end on a logarithmic axis.
        curve[f"{name}_se"] = curve[f"{name}_se"].clip(max=0.9 * curve[name])
        marker = "o" * (0 < curve.sizes[along] < 4)
        band(axes, curve[along].values, curve, name, colour, marker=marker, label=text)
    if not any((line[name] > 0).any() for _, line in lines):
        explain(axes, xr.Dataset(), "zero or undefined throughout")
    label(axes, "$t$" if along == "t" else along, _CURVES[name])
    if name == "survival":
        axes.update_datalim([(1, 0.8)], updatex=False)  # or a constant would span two decades
    log_axes(axes, "xy" if along == "t" else "y")


def _final_values(sheet: Any, final: xr.Dataset, grid: Sequence[str]) -> None:
    names = [name for name in _FINAL if name in final]
    row = sheet.subplots(1, len(names), squeeze=False)[0]
    for axes, name in zip(row, names, strict=True):
        families(axes, final, grid, name, linestyle="-", linewidth=0.7)
        axes.set(ylabel=typeset(_CURVES[name]), title=f"at $t$ = {plain(final.t)}")
        log_axes(axes, "y" * (name != "survival" and is_wide(final[name])))
    shared_legend(sheet, row, ncols=4 if POINT in grid else 5)


def draw(dataset: xr.Dataset, overlay: Overlay = None) -> Drawing:
    dataset, grid = along_grid(
        dataset if "t" in dataset.dims else dataset.expand_dims("t"), "survival"
    )
    names = [name for name in _CURVES if name in dataset and f"{name}_se" in dataset]
    grid.sort(key=lambda axis: (axis != "w", axis != POINT))
    rows, across = some_places(dataset, grid[1:], _MOST_ROWS), len(names) if grid[1:] else 2
    down = -(-len(names) // across)
    final, scatter = dataset.isel(t=-1), None
    if grid[:1] == [POINT]:
        shown = [Estimate(name, _CURVES[name]) for name in _FINAL if name in final]
        scatter = Scatter(final, grid, shown)
    heights = [0.9 * scatter.rows + 0.2 if scatter else 1.1] * bool(grid) + [down] * len(rows)
    width = max(10.4 if grid[1:] else 7.4, scatter.size[0] if scatter else 0)
    figure = StyledFigure(size=(width, 2.8 * sum(heights)))
    sheets = figure.rows(*heights)
    caption = "Means over the realizations against time, in bands of one standard error."
    parts, drawn = {}, []
    if grid:
        if scatter:
            scatter.draw(sheets.pop(0))
            top = f"Top: the state at t = {plain(final.t)}. {scatter.caption}"
        else:
            _final_values(sheets.pop(0), final, grid)
            top = "Top: the state at the last time, over the grid."
            top += selection_note(dataset, grid[1:], MOST_CURVES, "series")
        parts["final"] = numbers(final, _FINAL)
        caption = (
            top
            + f" Below: {caption[0].lower()}{caption[1:]}"
            + selection_note(dataset, grid[:1], MOST_CURVES, "curves of a panel")
            + selection_note(dataset, grid[1:], _MOST_ROWS, "rows of panels")
        )
    caption += " The run is unfinished." * bool(dataset.attrs.get("partial"))
    for sheet, row in zip(sheets, rows, strict=True):
        places = some_places(dataset, grid[:1], MOST_CURVES)
        lines = [
            (
                verbatim(place_in(dataset, at)),
                dataset[[*names, *(f"{n}_se" for n in names)]].sel(at | row),
            )
            for at in places
        ]
        cells = [sheet.add_subplot(down, across, index + 1) for index in range(len(names))]
        for axes, name in zip(cells, names, strict=True):
            _family(axes, lines, name, colours_of(places))
        cells[0].set_title(verbatim(place_in(dataset, row)))
        if row is rows[0]:
            shared_legend(
                sheet, cells, ncols=4 if POINT in grid else MOST_CURVES if grid[1:] else 5
            )
        drawn += [line for _, line in lines]
    for part, held in (("curves", list(_CURVES)[:-1]), ("profile", ["removed_profile"])):
        parts[part] = pd.concat([numbers(line, held) for line in drawn])
    return Drawing(figure, table(**parts), f"{caption} Parameters: {parameters(dataset, *grid)}.")
