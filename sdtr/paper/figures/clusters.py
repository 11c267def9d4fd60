"""Figs. 11 and 12."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sdtr.engines.states import REMOVED, TRANSFORMED
from sdtr.figures.style import DIFFUSION, RED, panels, shades, stated

_HIGH_SIGNAL = 0.1
_PALE = "#A9D6F2"


def _paint(axes: Axes, levels: np.ndarray, colours: list[Any], frame: np.ndarray) -> None:
    """Levels above 0 in their colours, within a square around the sites that `frame` marks."""
    reach = len(levels) // 2
    edge = reach + 0.5
    palette = ListedColormap(["white", *colours])
    axes.imshow(
        levels,
        palette,
        vmin=-0.5,
        vmax=len(colours) + 0.5,
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        interpolation_stage="rgba",
    )
    y, x = (np.append(index - reach, 0) for index in np.nonzero(frame))
    half = 0.55 * max(np.ptp(x), np.ptp(y)) + 3
    centre_x, centre_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    axes.set(
        xlim=(centre_x - half, centre_x + half),
        ylim=(centre_y - half, centre_y + half),
        xlabel="$x$",
        ylabel="$y$",
    )


def critical_clusters(clusters: xr.Dataset) -> Figure:
    """Growing clusters at our measured critical points. Each is the survivor of median size
    among the first 32 realizations. Other parameters at base."""
    figure, row = panels(1, 2, size=(7.4, 4.1))
    for index, axes in enumerate(row):
        panel = clusters.isel(panel=index, critical_t=0)
        cells, line = panel["critical_cells"].values, panel["critical_x"].values
        _paint(axes, (cells == REMOVED).astype(int), [_PALE], cells > 0)
        for marked, style in (
            (
                panel["critical_signal"].values > _HIGH_SIGNAL,
                {
                    "marker": "x",
                    "color": RED,
                    "markersize": 3.5,
                    "markeredgewidth": 0.7,
                    "label": f"$C > {_HIGH_SIGNAL}$",
                },
            ),
            (
                cells == TRANSFORMED,
                {"marker": ".", "color": "black", "markersize": 3, "label": "transformed"},
            ),
        ):
            rows, columns = np.nonzero(marked)
            axes.plot(line[columns], line[rows], linestyle="none", **style)
        axes.plot(0, 0, "D", color="black", markeredgecolor="white", markersize=6, label="seed")
        D, w, t = (float(panel[f"critical_{name}"]) for name in ("D", "w", "t"))
        axes.set_title(f"${DIFFUSION} = {D:g}$, $w = {w:g}$, $t = {t:g}$")
    handles = [Patch(color=_PALE, label="removed"), *row[0].get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
    return figure


def growth(clusters: xr.Dataset) -> Figure:
    """Removed cells at four times in the spreading phase, at 𝒟 = 0.1. Each cluster is the
    survivor of median size among the first 32 realizations. Other parameters at base."""
    figure, row = panels(1, 2, size=(7.4, 4.1))
    times = clusters["growth_t"].values
    colours = shades(times.size)
    removed = clusters["growth_cells"] == REMOVED
    for index, axes in enumerate(row):
        panel = clusters.isel(panel=index)
        _paint(
            axes,
            removed.isel(panel=index).sum("growth_t").values,
            colours[::-1],
            removed.any(["panel", "growth_t"]).values,
        )
        axes.set_title(
            rf"$w = {float(panel['growth_w']):g} = {stated(panel, 'growth_ratio')}\,w_c$"
        )
    handles = [
        Patch(color=colour, label=f"$t = {time:g}$")
        for time, colour in zip(times, colours, strict=True)
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=times.size)
    return figure
