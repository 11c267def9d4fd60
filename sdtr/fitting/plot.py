"""The figures of a fit: the data over the model's band, and the joint posterior."""

import itertools
import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from sdtr.plotting.drawing import Drawing
from sdtr.plotting.panels import MOST_CURVES, is_wide, legend, log_axes
from sdtr.plotting.style import BLUE, MARKERS, RED, UNORDERED, StyledFigure, typeset, verbatim
from sdtr.stats.notation import goodness_text, prose, stated, symbol
from sdtr.stats.status import STATUS_WORDS
from sdtr.sweeps.point_names import place

_MOST_PANELS = 6
_SHOWN = ["value", "value_se", "predicted", "predicted_se", "predicted_low", "predicted_high"]


def _series(axes: Any, below: Any, rows: pd.DataFrame, columns: list[str]) -> None:
    """Draw the rows of one variable along the column of numbers that varies most."""
    varied = [name for name in columns if rows[name].nunique() > 1]
    numeric = [name for name in varied if rows[name].dtype.kind == "f"]
    along = max(numeric, key=lambda name: rows[name].nunique(), default="row")
    others = [name for name in varied if name not in (along, "sample")]
    groups = rows.sort_values(along).groupby(others, dropna=False) if others else [((), rows)]
    for index, (key, line) in enumerate(groups):
        line, colour = line.sort_values(along), UNORDERED[index % MOST_CURVES]
        text = verbatim(place(dict(zip(others, key, strict=True)))) * (index < MOST_CURVES)
        x, look = line[along], {"color": colour, "marker": MARKERS[index % 9], "linestyle": "none"}
        band = x, line["predicted_low"], line["predicted_high"]
        if x.nunique() > 1 and along != "row":
            axes.fill_between(*band, color=colour, alpha=0.18, linewidth=0)
            axes.plot(x, line["predicted"], color=colour, linewidth=0.9)
        else:
            axes.vlines(*band, color=colour, alpha=0.25, linewidth=8)
        axes.plot(x, line["value"], label=text, **look)
        below.plot(x, line["residual"], **look)
    below.axhspan(-2, 2, color="0.92", zorder=0)
    below.set(xlabel=verbatim(symbol(along)), ylabel="residual (σ)")
    if (rows[["value", "predicted_low"]] > 0).all(axis=None) and is_wide(rows["value"].values):
        log_axes(axes, "y")
    legend(axes, fontsize=7)


def draw_predictions(fit: xr.Dataset) -> Drawing:
    table = fit[[*_SHOWN, "residual"]].to_dataframe().reset_index()
    columns = [str(name) for name in fit["value"].coords if name != "row"]
    panels = [
        *table.groupby([name for name in ("observable", "state") if name in table], sort=False)
    ]
    shown = panels[:_MOST_PANELS]
    across = 2 if len(shown) == 4 else min(3, len(shown))
    down = math.ceil(len(shown) / across)
    figure = StyledFigure(size=(1.8 + 3.4 * across, 4.4 * down))
    sheets = figure.subfigures(down, across, squeeze=False).flat
    for sheet, (key, rows) in zip(sheets, shown, strict=False):
        axes, below = sheet.subplots(2, sharex=True, height_ratios=[3, 1])
        _series(axes, below, rows, columns)
        axes.set_ylabel(verbatim(" in ".join(filter(None, map(str, key))).replace("_", " ")))
    caption = prose(
        "The measurements (symbols), with the fitted model's mean (lines) and the band that should "
        "hold 95% of them. Below are the residuals, in standard errors.",
        f"χ²/dof = {goodness_text(fit['chi2'].item(), fit['dof'].item())}.",
        f"The first {len(shown)} of {len(panels)} variables are drawn."
        * (len(panels) > len(shown)),
        f"Status: {STATUS_WORDS[fit['status'].item()]}.",
    )
    return Drawing(figure, table[[*columns, *_SHOWN, "residual"]], caption)


def draw_posterior(fit: xr.Dataset) -> Drawing:
    draws, bounds = fit["draws"].to_pandas(), json.loads(fit.attrs["estimate"])
    names, side = [*draws.columns], max(3.6, 2.1 * len(draws.columns) + 0.6)
    figure = StyledFigure(size=(side, side))
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    is_log = {name: is_wide(draws[name].values) for name in names}
    for (row, y), (column, x) in itertools.product(enumerate(names), repeat=2):
        axes = grid[row, column]
        if column > row:
            axes.remove()
            continue
        if column == row:
            edges = (np.geomspace if is_log[x] else np.linspace)(draws[x].min(), draws[x].max(), 25)
            axes.hist(draws[x], edges, color=BLUE, alpha=0.6)
            axes.set(yticks=[], title=typeset(f"{symbol(x)} = {stated(fit, x)}"))
        else:
            axes.plot(draws[x], draws[y], ".", color=BLUE, markersize=2, alpha=0.4)
            axes.set_ylabel(typeset(symbol(y)) * (column == 0))
            log_axes(axes, "y" * is_log[y])
        axes.set_xlabel(typeset(symbol(x)) * (row == len(names) - 1))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        log_axes(axes, "x" * is_log[x])
        for bound in bounds[x]:
            if axes.get_xlim()[0] < bound < axes.get_xlim()[1]:
                axes.axvline(bound, color=RED, linestyle="--", linewidth=0.9)
    caption = (
        f"{len(draws):,} draws from the joint posterior, with the distribution of each rate on the "
        "diagonal. A dashed line marks any bound that the draws come near."
    )
    return Drawing(figure, draws.rename_axis(columns=None), caption)
