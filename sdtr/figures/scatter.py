"""Estimates at the rows of a table, which lie on no grid and so are joined by no line."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from sdtr.analysis.notation import row_labels, symbol
from sdtr.analysis.points import POINT, columns_of
from sdtr.figures.drawing import Estimate
from sdtr.figures.grids import Scale, estimates_along, is_wide, shared_legend
from sdtr.figures.marks import log_axes, plain_logarithms, theory_line
from sdtr.figures.style import BLUE, typeset, verbatim

_ACROSS = 4
_MOST_LABELS, _LONGEST_LABEL = 16, 20
_FEW_POINTS = 100
_PLANE = "in the plane"
Look = Mapping[str, Any]


class Scatter:
    """The panels for the rows of a table.

    Each estimate gets one against each parameter that varies, and one in the plane of the first
    two. A few rows with labels also get a panel by label.
    """

    def __init__(
        self, dataset: xr.Dataset, grid: Sequence[str], estimates: Sequence[Estimate]
    ) -> None:
        self._dataset, self._estimates = dataset, estimates
        self._dims = [POINT, *(axis for axis in grid if axis != POINT)]
        names = [*columns_of(dataset)[1], *self._dims[1:]]
        self._varied = [name for name in names if np.unique(dataset[name]).size > 1]
        self._labels = row_labels(dataset) if dataset.sizes[POINT] <= _MOST_LABELS else []
        self._panels = [POINT] if self._labels or not self._varied else []
        self._panels += self._varied
        # Exponents should be the same everywhere, so colours would show nothing but noise.
        if self._varied[1:] and all(estimate.theory is None for estimate in estimates):
            self._panels.append(_PLANE)
        if len(self._panels) == 1:  # the estimates then stand side by side
            self._across = min(_ACROSS, len(estimates))
            self.rows = math.ceil(len(estimates) / self._across)
        else:
            self._across = math.ceil(len(self._panels) / math.ceil(len(self._panels) / _ACROSS))
            self.rows = len(estimates) * math.ceil(len(self._panels) / self._across)

    @property
    def size(self) -> tuple[float, float]:
        """Return the inches that the panels need when they stand alone."""
        return min(10.4, 1.4 + 3.2 * self._across), 0.5 + 2.8 * self.rows

    @property
    def caption(self) -> str:
        text = "Each symbol is one of the chosen points."
        if self._varied[1:]:
            text += " Where they are drawn against one parameter, the others vary too."
        if _PLANE in self._panels:
            plane = " and ".join(map(symbol, self._varied[:2]))
            text += f" Colour gives the value in the plane of {plane}."
        return text

    def _flat(self, *names: str) -> xr.Dataset:
        """Return those of the variables and coordinates that exist, with one entry a point."""
        sizes = {dim: self._dataset.sizes[dim] for dim in self._dims}
        present = (name for name in names if name in self._dataset.variables)
        frame = xr.DataArray(np.empty(tuple(sizes.values())), dims=self._dims)
        wide = {name: self._dataset[name].broadcast_like(frame) for name in present}
        return xr.Dataset(
            {name: ("row", each.transpose(*sizes).values.ravel()) for name, each in wide.items()}
        )

    def _scale(self, name: str) -> Scale:
        return Scale(xr.DataArray(np.unique(self._dataset[name]), name=name))

    def _against(
        self, axes: Axes, along: str, estimate: Estimate, beside: Mapping[str, Look]
    ) -> None:
        name = estimate.name
        flat = self._flat(name, f"{name}_se", "status", along, *beside)
        if along == POINT:
            count = self._dataset.sizes[POINT]
            x = np.asarray(np.repeat(range(count), flat[name].size // count), float)
        else:
            x = self._scale(along).positions(flat[along])
        theory_line(axes, self._dataset, estimate)
        for other, look in beside.items():
            axes.plot(x, flat[other], linestyle="none", **look)
        size = 4 if x.size < _FEW_POINTS else 2
        text = "simulation" if beside else ""
        estimates_along(axes, x, flat, name, color=BLUE, markersize=size, label=text, zorder=4)
        if along != POINT:
            self._scale(along).apply(axes)
        elif self._labels:
            texts = (
                t if len(t) <= _LONGEST_LABEL else t[:_LONGEST_LABEL] + "…" for t in self._labels
            )
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            axes.set_xticks(range(len(self._labels)), map(verbatim, texts), **slanted)
            axes.set_xlim(-0.5, len(self._labels) - 0.5)
        else:
            axes.set_xlabel("row of the table")
        axes.set_ylabel(typeset(estimate.label))
        if _is_logarithmic(estimate, np.array([flat[each] for each in (name, *beside)])):
            log_axes(axes, "y")

    def _plane(self, axes: Axes, estimate: Estimate) -> None:
        flat = self._flat(estimate.name, *self._varied[:2])
        across, up = map(self._scale, self._varied[:2])
        x, y = across.positions(flat[across.name]), up.positions(flat[up.name])
        values = flat[estimate.name].values
        if (found := np.isfinite(values)).any():
            norm = LogNorm() if _is_logarithmic(estimate, values) else Normalize()
            size = 36 if x.size < _FEW_POINTS else 8
            dots = axes.scatter(x[found], y[found], size, values[found], cmap="viridis", norm=norm)
            bar = axes.figure.colorbar(dots, ax=axes, label=typeset(estimate.label))
            if isinstance(norm, LogNorm):
                plain_logarithms(bar.long_axis)
        if not found.all():
            axes.plot(x[~found], y[~found], "x", color="0.5", label="no estimate")
        across.apply(axes)
        up.apply(axes, "y")

    def draw(self, sheet: Any, beside: Mapping[str, Look] | None = None) -> None:
        """Draw the panels.

        `beside` styles the variables without errors, such as a theory's values.
        """
        cells = sheet.subplots(self.rows, self._across, squeeze=False)
        groups = (
            cells.reshape(-1, 1)
            if len(self._panels) == 1
            else cells.reshape(len(self._estimates), -1)
        )
        used = []
        for estimate, group in zip(self._estimates, groups, strict=False):
            for axes, panel in zip(group, self._panels, strict=False):
                if panel == _PLANE:
                    self._plane(axes, estimate)
                else:
                    self._against(axes, panel, estimate, beside or {})
                used.append(axes)
        for axes in set(cells.flat) - set(used):
            axes.remove()
        shared_legend(sheet, used)


def _is_logarithmic(estimate: Estimate, values: Any) -> bool:
    """Say whether an axis is logarithmic. None is for exponents, probabilities or zeros."""
    is_bounded = estimate.theory is not None or estimate.name == "survival"
    return not is_bounded and is_wide(values) and not (values <= 0).any()
