"""The layout of an analysis's figure: its estimates over the grid, then the fits behind them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdtr.analysis.notation import (
    STATUS_WORDS,
    parameters,
    place_in,
    prose,
    status_sentence,
    trouble,
)
from sdtr.analysis.points import POINT, unpadded
from sdtr.figures.drawing import Drawing, Estimate, Overlay, numbers, table
from sdtr.figures.grids import (
    MOST_CURVES,
    along_grid,
    evenly_spread,
    families,
    log_y_if_wide,
    selection_note,
    shared_legend,
    some_places,
    strip_note,
)
from sdtr.figures.marks import theory_line
from sdtr.figures.scatter import Scatter
from sdtr.figures.style import StyledFigure, panels, typeset, verbatim

_WIDTH, _ROW = 10.4, 2.8  # inches


@dataclass(frozen=True)
class Sheet:
    estimates: Sequence[Estimate]
    detail: Callable[[Sequence[Axes], xr.Dataset, Overlay], None]  # fills one point's panels
    shape: tuple[int, int]  # of those panels, if they stand alone
    caption: Callable[[xr.Dataset, Overlay], str]  # of those panels
    parts: Mapping[str, Sequence[str]]  # the variables in them, by the table's name for the set
    most_points: int = 6
    has_key: bool = False  # one legend beside all of a point's panels
    most_in_a_row: int = 4  # of a point's panels; a grid's figure leaves out the rest

    def describe(self, estimates: xr.Dataset, overlay: Overlay) -> str:
        status = "" if estimates["status"].ndim else status_sentence(estimates)
        return prose(self.caption(estimates, overlay), status)

    def numbers(self, estimates: xr.Dataset) -> dict[str, pd.DataFrame]:
        names = [estimate.name for estimate in self.estimates]
        parts = {"estimates": [*names, "status", "message", "assumptions"], **self.parts}
        return {part: numbers(estimates, held) for part, held in parts.items()}

    def draw(self, estimates: xr.Dataset, overlay: Overlay = None) -> Drawing:
        estimates, grid = along_grid(estimates, "status")
        caption = (
            f"{self.describe(estimates, overlay)} Parameters: {parameters(estimates, 'w', *grid)}."
        )
        if grid:
            figure, scope = self._over_grid(estimates, grid)
            caption = f"{scope} {caption}"
        else:
            figure, axes = panels(*self.shape, squeeze=False)
            self.detail(axes.ravel(), unpadded(estimates), overlay)
            if self.has_key:
                shared_legend(figure, axes.ravel())
        return Drawing(figure, table(**self.numbers(estimates)), caption)

    def _places_with_data(self, estimates: xr.Dataset, grid: list[str]) -> list[dict[str, float]]:
        filled = xr.zeros_like(estimates["status"], bool)
        for name in {name for held in self.parts.values() for name in held} & set(estimates):
            filled |= estimates[name].notnull().any(set(estimates[name].dims) - set(grid))
        places = some_places(estimates, grid, filled.size)
        return list(compress(places, filled.transpose(*grid).values.flat))

    def _families(self, sheet: Any, estimates: xr.Dataset, grid: list[str]) -> None:
        row = sheet.subplots(1, len(self.estimates), squeeze=False)[0]
        for axes, estimate in zip(row, self.estimates, strict=True):
            theory_line(axes, estimates, estimate)
            families(axes, estimates, grid, estimate.name, dodge=True)
            axes.set_ylabel(typeset(estimate.label))
            if estimate.name == "w_c":
                log_y_if_wide(axes, estimates["w_c"])
        shared_legend(sheet, row)

    def _over_grid(self, estimates: xr.Dataset, grid: list[str]) -> tuple[Figure, str]:
        places = self._places_with_data(estimates, grid)
        each = min(math.prod(self.shape), self.most_in_a_row)
        count, places = len(places), evenly_spread(places, self.most_points)
        across = 1
        if each == 1:  # points of a single panel stand side by side
            across = 2 if len(places) in (1, 2, 4) else 3
        down = math.ceil(len(places) / across)
        scatter = Scatter(estimates, grid, self.estimates) if POINT in grid else None
        height = 0.4 + 0.8 * scatter.rows if scatter else 1.2
        figure = StyledFigure(size=(_WIDTH, _ROW * (height + down)))
        top, rest = figure.rows(height, down) if down else (figure, None)
        if scatter:
            scatter.draw(top)
            scope = ["Top: the estimates.", scatter.caption]
        else:
            self._families(top, estimates, grid)
            scope = ["Top: the estimates over the grid."]
            scope.append(selection_note(estimates, grid[1:], MOST_CURVES, "series"))
        cells = rest.subfigures(down, across, squeeze=False).flat if rest else ()
        for cell, at in zip(cells, places, strict=False):
            point = unpadded(estimates.sel(at))
            title = place_in(estimates, at)
            if trouble(point):
                title += f" ({STATUS_WORDS[point['status'].item()]})"
            cell.suptitle(verbatim(title), fontsize=10)
            self.detail(row := cell.subplots(1, each, squeeze=False)[0], point, None)
            if self.has_key:
                shared_legend(cell, row, loc="outside right center", ncols=1, fontsize=7)
        scope.append(strip_note(estimates, self.estimates[0].name))
        if count > len(places):
            scope.append(
                f"Below: {len(places)} of the {count} points that have data, evenly spread."
            )
        elif count:
            scope.append("Below: each point that has data.")
        return figure, prose(*scope)
