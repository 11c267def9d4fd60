"""The speed at which clusters grow above the transition."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sdtr.plotting.drawing import Estimate, Overlay
from sdtr.plotting.layout import Sheet
from sdtr.plotting.panels import (
    SLOPE_ONLY,
    explain,
    has,
    label,
    legend,
    log_axes,
    points,
    quoted_slope,
)
from sdtr.plotting.style import BLUE, GREEN
from sdtr.stats.notation import prose, scalar, stated
from sdtr.sweeps.datasets import classes_in

TITLE = "The speed of spreading"
ESTIMATES = (
    Estimate("front_asymptotic", "ν∥ − ν (front)", lambda percolation: percolation.front_speed),
    Estimate("area_asymptotic", "ν∥ − ν + 2β/d (area)", lambda percolation: percolation.area_speed),
    Estimate("front_exponent", "effective exponent (front)"),
)
_FROM_MEAN_SIZE = {
    2: r"$\sqrt{\langle N_R\rangle/\pi}\,/\,t$",
    3: r"$(3\langle N_R\rangle/4\pi)^{1/3}/\,t$",
}


def speeds_in(point: xr.Dataset) -> dict[str, tuple[str, dict[str, Any]]]:
    """Return the label and the look of each speed."""
    area = _FROM_MEAN_SIZE[classes_in(point)[0].dimension]
    return {
        "front": ("front radius", {"color": GREEN, "marker": "s"}),
        "area": (area, {"color": BLUE, "marker": "o"}),
    }


def _detail(row: Sequence[Axes], point: xr.Dataset, overlay: Overlay) -> None:
    (axes,), w_c = row, scalar(point, "w_c")
    if not has(point, "front_speed"):
        explain(axes, point)
        return
    if np.isnan(w_c):
        for name, (text, style) in speeds_in(point).items():
            points(axes, point.w, point, f"{name}_speed", label=text, **style)
        label(axes, "$w$", "speed v_s", "no fit")
        legend(axes)
        return
    point = point.dropna("w", subset=["front_speed"])
    gap = point.w.values - w_c
    for name, (text, style) in speeds_in(point).items():
        text = f"{text}: slope {stated(point, f'{name}_exponent')}"
        points(axes, gap, point, f"{name}_speed", xerr=float(point["w_c_se"]), label=text, **style)
        line = np.exp(float(point[f"{name}_level"])) * gap ** float(point[f"{name}_exponent"])
        axes.plot(gap, line, color=style["color"])
        quoted_slope(axes, gap, line, overlay, f"{name}_exponent")
    label(axes, "$w$ − w_c", "speed v_s", f"w_c = {stated(point, 'w_c')}")
    axes.update_datalim([(gap[0], 1.35 * float(point["front_speed"].max()))])  # for the legend
    log_axes(axes)
    legend(axes, loc="upper left")


def _caption(estimates: xr.Dataset, overlay: Overlay) -> str:
    return prose(
        "The speed of spreading against w − w_c, from the survivors' radius and from the number "
        "N_R of removed cells. Solid lines are plain powers, with effective exponents.",
        SLOPE_ONLY if overlay else "",
    )


_PARTS = {"slopes": ["w_c", "area_exponent"], "speeds": ["front_speed", "area_speed"]}
SHEET = Sheet(ESTIMATES, _detail, (1, 1), _caption, _PARTS)
draw = SHEET.draw
