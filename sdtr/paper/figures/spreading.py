"""Fig. 8."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdtr.figures.style import (
    MARKERS,
    THEORY,
    panels,
    points,
    shades,
    stated,
)
from sdtr.paper.figures.quotes import quoted, stated_in_paper
from sdtr.theory import exponents

SLOPES = {
    "theta": (r"\theta", exponents.THETA),
    "delta": (r"\delta", exponents.DELTA),
    "z_sp": ("z_{sp}", exponents.Z_SP),
}


def slope_panel(axes: Axes, dataset: xr.Dataset, name: str) -> None:
    symbol, theory = SLOPES[name]
    inverse = 1000 / dataset.t.values
    for index, (w, colour) in enumerate(
        zip(dataset.w.values, shades(dataset.sizes["w"]), strict=True)
    ):
        curve, marker = dataset.sel(w=w), MARKERS[index % len(MARKERS)]
        slope, error = curve[f"local_{name}"], curve[f"local_{name}_se"]
        axes.fill_between(
            inverse, slope - error, slope + error, color=colour, alpha=0.18, linewidth=0
        )
        axes.plot(
            inverse,
            slope,
            marker=marker,
            markersize=2.5,
            linewidth=0.7,
            color=colour,
            label=f"$w = {w:g}$",
        )
    axes.axhline(theory, label="dynamic percolation", **THEORY)
    points(
        axes, 0, dataset, name, color="#D55E00", marker="s", zorder=6, label="extrapolated at $w_c$"
    )
    axes.set(
        xlabel="$1000/t$", ylabel=f"${symbol}(t)$", title=f"${symbol} = {stated(dataset, name)}$"
    )


def local_slopes(spreading: xr.Dataset) -> Figure:
    """Local slopes of n(t), P(t) and R²(t) at the base parameters, with bands of one standard
    error. w_c is where θ(t) is straight in 1/t; no exponent is assumed. The errors of the
    exponents include that of w_c, and all include the drift with the start of the fit."""
    figure, grid = panels(2, 2, size=(7.2, 5.6))
    *plots, key = grid.ravel()
    for axes, name in zip(plots, SLOPES, strict=True):
        slope_panel(axes, spreading, name)
        quoted(axes, {name: -0.03 * 1000 / float(spreading.t[0])})
    title = f"$w_c = {stated(spreading, 'w_c')}$\nFaria and Dickman: ${stated_in_paper('w_c')}$"
    key.legend(*plots[0].get_legend_handles_labels(), loc="center", title=title, fontsize=9)
    key.set_axis_off()
    return figure
