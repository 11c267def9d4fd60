"""Where a line of w_c ends, in the figures of phase diagrams."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from sdtr.analysis.notation import stated, symbol
from sdtr.analysis.points import POINT, end_axis
from sdtr.figures.grids import families, log_y_if_wide
from sdtr.figures.marks import label, legend
from sdtr.figures.style import typeset

_FARTHEST = 10  # times beyond its axis; an end farther out would squeeze the line into a corner


def ends_of(estimates: xr.Dataset) -> xr.Dataset | None:
    """Return one `end` for each line with its error, or None if none was found."""
    if not (axis := end_axis(estimates)):
        return None
    ends = xr.Dataset({f"end{part}": estimates[f"{axis}_end{part}"] for part in ("", "_se")})
    ends = ends.max(axis) if axis in ends.dims else ends  # a point that failed has none
    return ends if ends["end"].notnull().any() else None


def mark(axes: Axes, line: xr.Dataset, along: str, colour: Any, with_value: bool) -> None:
    """Draw the end of one line upright, if it lies on this panel's axis."""
    if end_axis(line) != along or (ends := ends_of(line)) is None:
        return
    end, error = float(ends["end"]), float(ends["end_se"])
    if not line[along].min() / _FARTHEST <= end <= line[along].max() * _FARTHEST:
        return
    axes.axvline(end, color=colour, linestyle=":", linewidth=1.2)
    axes.axvspan(end - error, end + error, color=colour, alpha=0.15, linewidth=0)
    text = f"end: {symbol(along)} = {stated(ends, 'end')}" if with_value else "end of a line"
    axes.plot([], [], ":", color=colour if with_value else "black", label=typeset(text))


def has_curve(estimates: xr.Dataset, grid: Sequence[str]) -> bool:
    return POINT not in grid and len(grid) > 1 and ends_of(estimates) is not None


def curve(axes: Axes, estimates: xr.Dataset, grid: Sequence[str]) -> None:
    """Draw the ends of the lines against the other axes of the grid."""
    axis, ends = end_axis(estimates), ends_of(estimates)
    if axis is None or ends is None:
        return
    others = [name for name in grid if name != axis]
    look: dict[str, Any] = {} if others[1:] else {"color": "black"}
    families(axes, ends, others, "end", linestyle=":", **look)
    label(axes, axes.get_xlabel(), f"{symbol(axis)} at the end", "where w_c is infinite")
    log_y_if_wide(axes, ends["end"].values)
    legend(axes)


def note(estimates: xr.Dataset, grid: Sequence[str]) -> str:
    """Return the sentence of a caption that says where the lines end."""
    if not (axis := end_axis(estimates)) or (ends := ends_of(estimates)) is None:
        return ""
    method = f"by a search in {symbol(axis)} in which every T cell emits"
    if not ends.dims:
        return f"The line ends at {symbol(axis)} = {stated(ends, 'end')}, {method}."
    place = "The last panel" if has_curve(estimates, grid) else "The table"
    return f"{place} shows where the lines end, {method}."
