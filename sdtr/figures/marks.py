"""What is drawn on many kinds of panel."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FormatStrFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from sdtr.analysis.notation import stated, trouble
from sdtr.analysis.universality import classes_in, uniform_signal
from sdtr.figures.drawing import Estimate, Overlay, quotes
from sdtr.figures.style import BLUE, QUOTED, RED, THEORY, typeset

SLOPE_ONLY = "A dash-dotted line shows a quoted slope only: its height is arbitrary."
_WITH_SIZES: dict[str, Any] = {"marker": "D", "markersize": 4, "color": BLUE, "zorder": 5}
_CLASS_LINES: dict[int, dict[str, Any]] = {
    2: {"label": "dynamic percolation"},
    3: {"label": "dynamic percolation in tissue", "linestyle": (0, (1, 1.5)), "linewidth": 1.2},
}
_QUOTED_SLOPE: dict[str, Any] = THEORY | {"color": "black", "linestyle": "-."}


def has(dataset: xr.Dataset, name: str, dimensions: int = 1) -> bool:
    """Say whether there is something to draw, as a declined point may lack any variable."""
    found = dataset.get(name)
    return found is not None and found.ndim == dimensions and bool(np.isfinite(found.values).any())


def has_anywhere(estimates: xr.Dataset, name: str) -> bool:
    """Say whether any point of a grid has this estimate."""
    return name in estimates and bool(estimates[name].notnull().any())


def points(axes: Axes, x: Any, dataset: xr.Dataset, name: str, **style: Any) -> None:
    """Draw the variable `name` with its error bars."""
    style = {"marker": "o", "linestyle": "none", "elinewidth": 0.8, **style}
    axes.errorbar(np.asarray(x), dataset[name].values, dataset[f"{name}_se"].values, **style)


def band(axes: Axes, x: Any, dataset: xr.Dataset, name: str, colour: Any, **style: Any) -> None:
    """Draw the variable `name` as a line, in a band of one standard error."""
    y, error = dataset[name].values, dataset[f"{name}_se"].values
    axes.plot(x, y, color=colour, **style)
    axes.fill_between(x, y - error, y + error, color=colour, alpha=0.18, linewidth=0)


def quoted_slope(axes: Axes, x: Any, y: Any, overlay: Overlay, name: str, sign: int = 1) -> None:
    """Draw a power law with the quoted exponent, a little below the data."""
    for quote in quotes(overlay, name):
        slope = sign * quote.value
        line = 0.85 * np.nanmin(y / x**slope) * x**slope
        axes.plot(x, line, label=f"{quote.source}: slope {quote.text}", **_QUOTED_SLOPE)


def time_unit(point: xr.Dataset) -> float:
    """Return a round time near the first, so that an axis of inverse time has plain numbers."""
    return float(10.0 ** round(np.log10(float(point.t.min())) + 0.2))


def extrapolation(
    axes: Axes, point: xr.Dataset, limit: Estimate, curves: tuple[str, str], overlay: Overlay
) -> None:
    """Draw a local exponent at w_c against inverse time, and the fit that ends in its limit.

    Where cluster sizes have sharpened that limit, the result stands beside it.
    """
    unit, (local, fitted), title = time_unit(point), curves, "no fit"
    own = f"curves_{limit.name}" if f"curves_{limit.name}" in point else limit.name
    if has(point, fitted) and has(point, own, 0):
        fine = {"markersize": 2.5, "capsize": 0, "elinewidth": 0.5, "label": "at $w_c$"}
        points(axes, unit / point.t, point, local, color=RED, zorder=5, **fine)
        curve = point[fitted].sel(inverse_t=slice(1 / float(point.t.min())))
        axes.plot(unit * curve["inverse_t"], curve, color=RED, label="extrapolation")
        points(axes, 0, point, own, marker="s", color=RED, zorder=5)
        title = f"{limit.label} = {stated(point, own)}"
    if has(point, f"sizes_{limit.name}", 0):
        beside = -0.08 * unit / float(point.t.min())
        points(axes, beside, point, limit.name, label="with cluster sizes", **_WITH_SIZES)
    theory_line(axes, point, limit)
    for quote in quotes(overlay, limit.name):
        left = -0.04 * unit / float(point.t.min())
        axes.errorbar(left, quote.value, quote.error, label=quote.source, **QUOTED)
    label(axes, f"{unit:g}/$t$", f"{limit.label}($t$)", title)


def against_size(axes: Axes, point: xr.Dataset, limit: Estimate, curves: tuple[str, str]) -> None:
    """Draw a local exponent of the search's clusters, its fit, and the band of the fit's limit."""
    local, fitted = curves
    if not has(point, fitted):
        explain(axes, point, "no clusters of a search were large enough")
        return
    shown = point[[local, f"{local}_se", fitted]].dropna("s")
    points(axes, shown.s, shown, local, color=BLUE, markersize=3, capsize=0)
    axes.plot(shown.s, shown[fitted], color=BLUE, linewidth=1)
    value, error = float(point[limit.name]), float(point[f"{limit.name}_se"])
    axes.axhspan(value - error, value + error, color=BLUE, alpha=0.18, linewidth=0)
    theory_line(axes, point, limit)
    title = f"{limit.label} = {stated(point, limit.name)}"
    label(axes, "cluster size $s$", f"{limit.label}($s$)", title)
    axes.set_xscale("log")


def theory_line(axes: Axes, dataset: xr.Dataset, estimate: Estimate) -> None:
    """Mark an estimate's value in dynamic percolation, if that applies to any point."""
    if estimate.theory is None or uniform_signal(dataset).all():
        return
    for known in classes_in(dataset):
        axes.axhline(estimate.theory(known), **THEORY | _CLASS_LINES[known.dimension])


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=typeset(x), ylabel=typeset(y), title=typeset(title))


def legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**options)


def explain(axes: Axes, point: xr.Dataset, fallback: str = "nothing to show") -> None:
    """Fill a panel that has no data with the reason."""
    text = textwrap.fill(trouble(point) or fallback, 38)
    centred: dict[str, Any] = {"ha": "center", "va": "center", "transform": axes.transAxes}
    axes.text(0.5, 0.5, text, color="0.3", size=9, parse_math=False, **centred)
    axes.set(xticks=[], yticks=[])


def log_axes(axes: Axes, which: str = "xy") -> None:
    """Make the axes logarithmic, with plain numbers where the range is short."""
    for name in which:
        if not np.isfinite(getattr(axes.dataLim, f"minpos{name}")):
            continue
        axes.set(**{f"{name}scale": "log"})
        plain_logarithms(getattr(axes, f"{name}axis"))


def plain_logarithms(axis: Axis) -> None:
    """Mark a logarithmic axis of short range with plain numbers."""
    low, high = axis.get_view_interval()
    if (ratio := high / low) < 1000:
        steps = (1,) if ratio > 150 else (1, 2, 5) if ratio > 6 else (1, 1.5, 2, 3, 4, 6, 8)
        axis.set_major_locator(LogLocator(subs=steps) if ratio > 2 else MaxNLocator(4))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_minor_locator(NullLocator())
