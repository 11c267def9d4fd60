"""Radius against size for critical clusters."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sdtr.analysis.notation import stated
from sdtr.figures.drawing import Estimate, Overlay
from sdtr.figures.marks import SLOPE_ONLY, explain, has, label, legend, log_axes, quoted_slope
from sdtr.figures.sheet import Sheet
from sdtr.figures.style import RED, SKY, typeset
from sdtr.theory.exponents import FRACTAL_DIMENSION

TITLE = "The fractal dimension"
ESTIMATES = (Estimate("fractal_dimension", "D_f", FRACTAL_DIMENSION),)


def _detail(row: Sequence[Axes], point: xr.Dataset, overlay: Overlay) -> None:
    (axes,), title = row, "no fit"
    if not has(point, "radius_of_gyration") and not has(point, "log_radius"):
        explain(axes, point)
        return
    kinds = ((0, SKY, "finished"), (1, "0.6", "still growing"))
    for growing, colour, text in kinds * has(point, "radius_of_gyration"):
        size, radius = point["size"].values, point["radius_of_gyration"].values
        if (part := (point["active"].values == growing) & (radius > 0)).any():
            axes.plot(size[part], radius[part], ".", color=colour, markersize=2.5, label=text)
    if has(point, "log_radius"):
        size, radius = np.exp(point["log_size"].values), np.exp(point["log_radius"].values)
        error = radius * point["log_radius_se"].values
        axes.errorbar(size, radius, error, fmt="o", color=RED, markersize=3, label="binned means")
        if has(point, "fitted_log_radius"):
            text = typeset(f"fit: D_f = {stated(point, 'fractal_dimension')}")
            axes.plot(size, np.exp(point["fitted_log_radius"]), color=RED, label=text)
        quoted_slope(axes, size, 0.6 * radius, overlay, "gyration_slope")
    if has(point, "gyration_slope", 0):
        title = f"straight line through all clusters: slope {stated(point, 'gyration_slope')}"
    label(axes, "size $n$", "radius of gyration R_g", title)
    log_axes(axes)
    legend(axes, loc="upper left")


def _caption(estimates: xr.Dataset, overlay: Overlay) -> str:
    return (
        "Radius of gyration against size for clusters at the transition. Dots are a sample of the "
        "realizations. The fractal dimension D_f is fitted to the binned means of the clusters "
        "that have stopped growing, with the leading correction to scaling."
    ) + f" {SLOPE_ONLY}" * bool(overlay)


_PARTS = {
    "straight line": ["gyration_slope"],
    "bins": ["log_size", "log_radius", "fitted_log_radius"],
    "clusters": ["size", "radius_of_gyration", "active"],
}
draw = Sheet(ESTIMATES, _detail, (1, 1), _caption, _PARTS).draw
