"""An estimate against the axes of a grid."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sdtr.analysis.notation import STATUS_WORDS, place, plain, symbol
from sdtr.figures.marks import log_axes, points
from sdtr.figures.style import MARKERS, shades, typeset
from sdtr.model import Model

MOST_CURVES = 8
_WIDE = 6  # the ratio from which an axis is logarithmic
_DECLINED = {"no_transition": "x", "unresolved": "1", "too_little_data": "+", "misses_w_c": "2"}


def along_grid(dataset: xr.Dataset, name: str) -> tuple[xr.Dataset, list[str]]:
    """The dataset without axes of one value, and the other axes of `name`, the longest first."""
    axes = [str(dim) for dim in dataset[name].dims if dim in Model.model_fields]
    dataset = dataset.squeeze([axis for axis in axes if dataset.sizes[axis] == 1])
    axes = [axis for axis in axes if axis in dataset.dims]
    return dataset.sortby(axes) if axes else dataset, sorted(axes, key=lambda a: -dataset.sizes[a])


def some_places(dataset: xr.Dataset, axes: Sequence[str], most: int) -> list[dict[str, float]]:
    """All combinations of values on these axes, or `most` of them, evenly spread."""
    every = list(itertools.product(*(dataset[axis].values.tolist() for axis in axes)))
    chosen = np.linspace(0, len(every) - 1, min(most, len(every))).round().astype(int)
    return [dict(zip(axes, every[index], strict=True)) for index in chosen]


def selection_note(dataset: xr.Dataset, axes: Sequence[str], most: int, what: str) -> str:
    """For a caption, if `some_places` leaves some out."""
    count = math.prod(dataset.sizes[axis] for axis in axes)
    return f" {most} of the {count} {what} are drawn, evenly spread." * (count > most)


def is_wide(values: Any) -> bool:
    positive = np.asarray(values)[np.isfinite(values) & (np.asarray(values) > 0)]
    return bool(positive.size and positive.max() >= _WIDE * positive.min())


class Scale:
    """A parameter's axis. Infinity, and zero on a logarithmic axis, stand apart at its ends."""

    def __init__(self, axis: xr.DataArray, may_be_log: bool = True) -> None:
        self.name, values = str(axis.name), axis.values.astype(float)
        finite = values[np.isfinite(values)]
        is_even = finite.size > 2 and np.allclose(np.diff(finite), finite[1] - finite[0])
        self.is_log = may_be_log and is_wide(finite) and not is_even
        inner = finite[finite > 0] if self.is_log else finite if finite.size else np.zeros(1)
        self.low, self.high = float(inner.min()), float(inner.max())
        ends = {0.0: self._beyond(-0.2)} if self.is_log else {}
        ends[math.inf] = self._beyond(1.2)
        self.apart = {value: at for value, at in ends.items() if value in values}

    def _beyond(self, share: Any) -> Any:
        if self.is_log:
            return self.low * (self.high / self.low) ** share
        return self.low + share * (self.high - self.low or self.high or 1.0)

    def line(self) -> NDArray[np.float64]:
        """Close-set values for a curve."""
        return np.asarray(self._beyond(np.linspace(0, 1, 80)))

    def positions(self, values: Any) -> NDArray[np.float64]:
        return np.array([self.apart.get(value, value) for value in np.asarray(values).tolist()])

    def apply(self, axes: Axes) -> None:
        ends = [self.low, self.high, *self.apart.values()]
        axes.update_datalim([(end, 1.0) for end in ends], updatey=False)
        axes.autoscale(axis="x")
        axes.set_xlabel(typeset(symbol(self.name)))
        log_axes(axes, "x" * self.is_log)
        if self.apart:
            first, last = self._beyond(-0.05), self._beyond(1.05)
            ticks = [tick for tick in axes.get_xticks() if first <= tick <= last]
            axes.set_xticks([*ticks, *self.apart.values()], map(plain, [*ticks, *self.apart]))
            axes.set_xticks([], minor=True)
        for value in self.apart:
            axes.axvline(self._beyond(1.1 if value else -0.1), color="0.8", linewidth=0.7)


def estimates_along(
    axes: Axes, line: xr.Dataset, scale: Scale, name: str, level: int = 0, **style: Any
) -> None:
    """Doubtful estimates are hollow. A point with none is marked near the lower edge."""
    x, found = scale.positions(line[scale.name]), np.isfinite(line[name].values)
    status = line["status"].values if "status" in line else np.where(found, "converged", "")
    sound = status == "converged"
    points(axes, x, line.assign({name: line[name].where(sound)}), name, **style)
    if (rough := found & ~sound).any():
        hollow = style | {"markerfacecolor": "white", "label": "not converged"}
        points(axes, x[rough], line.isel({scale.name: rough}), name, **hollow)
    for kind, marker in _DECLINED.items():
        if (missing := x[~found & (status == kind)]).size:
            axes.plot(
                missing,
                np.full(missing.size, 0.04 + 0.025 * level),
                marker,
                color=style["color"],
                markersize=7,
                transform=axes.get_xaxis_transform(),
                label=typeset(STATUS_WORDS[kind]),
            )


def families(axes: Axes, dataset: xr.Dataset, grid: Sequence[str], name: str, **style: Any) -> None:
    """`name` against the first axis of the grid, in a colour for each value of the others."""
    scale, places = Scale(dataset[grid[0]]), some_places(dataset, grid[1:], MOST_CURVES)
    for index, (at, colour) in enumerate(zip(places, shades(len(places)), strict=True)):
        look = {"color": colour, "marker": MARKERS[index], "label": typeset(place(at))}
        look["markersize"] = 4 if dataset.sizes[grid[0]] < 30 else 2
        estimates_along(axes, dataset.sel(at), scale, name, index, **look | style)
    scale.apply(axes)
    if not np.isfinite(dataset[name].values).any() and not axes.dataLim.height >= 0:
        axes.set_yticks([])


def shared_legend(figure: Any, row: Sequence[Axes], columns: int = 5) -> None:
    """One legend above the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in row:
        handles, labels = axes.get_legend_handles_labels()
        entries = entries | dict(zip(labels, handles, strict=True)) | entries
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
