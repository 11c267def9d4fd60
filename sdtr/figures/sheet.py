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

from sdtr.analysis.notation import STATUS_WORDS, parameters, place_in, trouble
from sdtr.analysis.points import POINT, unpadded
from sdtr.figures.drawing import Drawing, Estimate, Overlay, numbers, table
from sdtr.figures.grids import (
    MOST_CURVES,
    along_grid,
    families,
    is_wide,
    selection_note,
    shared_legend,
    some_places,
    spread,
    strip_note,
)
from sdtr.figures.marks import log_axes, theory_line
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
        problem = "" if estimates["status"].ndim else trouble(estimates)
        return self.caption(estimates, overlay) + f" Status: {problem}." * bool(problem)

    def numbers(self, estimates: xr.Dataset) -> dict[str, pd.DataFrame]:
        names = [
            *(estimate.name for estimate in self.estimates),
            "status",
            "message",
            "assumptions",
        ]
        parts = {"estimates": names, **self.parts}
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
            shared_legend(figure, axes.ravel() if self.has_key else ())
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
            log_axes(axes, "y" * (estimate.name == "w_c" and is_wide(estimates[estimate.name])))
        shared_legend(sheet, row)

    def _over_grid(self, estimates: xr.Dataset, grid: list[str]) -> tuple[Figure, str]:
        places = self._places_with_data(estimates, grid)
        each = min(math.prod(self.shape), self.most_in_a_row)
        count, places = len(places), spread(places, self.most_points)
        across = 1 if each > 1 else 2 if len(places) in (1, 2, 4) else 3
        down = -(-len(places) // across)
        scatter = Scatter(estimates, grid, self.estimates) if POINT in grid else None
        height = 0.4 + 0.8 * scatter.rows if scatter else 1.2
        figure = StyledFigure(size=(_WIDTH, _ROW * (height + down)))
        top, rest = figure.rows(height, down) if down else (figure, None)
        if scatter:
            scatter.draw(top)
            scope = f"Top: the estimates. {scatter.caption}"
        else:
            self._families(top, estimates, grid)
            scope = "Top: the estimates over the grid."
            scope += selection_note(estimates, grid[1:], MOST_CURVES, "series")
        cells = rest.subfigures(down, across, squeeze=False).flat if rest else ()
        for cell, at in zip(cells, places, strict=False):
            point = unpadded(estimates.sel(at))
            note = f" ({STATUS_WORDS[point['status'].item()]})" * bool(trouble(point))
            cell.suptitle(verbatim(place_in(estimates, at) + note), fontsize=10)
            self.detail(row := cell.subplots(1, each, squeeze=False)[0], point, None)
            shared_legend(
                cell, row if self.has_key else (), loc="outside right center", ncols=1, fontsize=7
            )
        scope += strip_note(estimates, self.estimates[0].name)
        if count > len(places):
            scope += f" Below: {len(places)} of the {count} points that have data, evenly spread."
        elif count:
            scope += " Below: each point that has data."
        return figure, scope
