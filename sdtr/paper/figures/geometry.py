"""The figures of the studies of geometry."""

from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.notation import parameters, place
from sdtr.figures import critical
from sdtr.figures.drawing import Drawing, numbers, table
from sdtr.figures.grids import estimates_along, key_of, shared_legend
from sdtr.figures.marks import label, log_axes, points
from sdtr.figures.style import BLUE, RED, THEORY, panels, typeset
from sdtr.model import GEOMETRY
from sdtr.model.percolation import PERCOLATION
from sdtr.paper.studies.geometry import SPACES, carpet
from sdtr.paper.studies.study import unprefixed

_OWN = (*GEOMETRY, "mask", "irradiated_sites")  # what these studies do not take from the base
_LOOKS: dict[str, dict[str, Any]] = {
    "plane": {"color": BLUE, "marker": "o"},
    "tissue": {"color": RED, "marker": "s"},
}
_POWERS = {"plane": "−1/2", "tissue": "−1"}
_LEVEL_SHOWN = 4


def dish(data: xr.Dataset) -> Drawing:
    figure, grid = panels(1, data.sizes["D"], squeeze=False)
    # Mean-field theory is drawn for the model that was simulated.
    flat = {name: item for name, item in data.attrs.items() if name not in _OWN}
    lines = unprefixed(data, "").drop_attrs().assign_attrs(flat)
    for axes, D in zip(grid[0], data.D.values, strict=True):
        critical.boundary(axes, lines.sel(D=D), ["medium"])
        axes.get_legend().remove()
        label(axes, "layers of medium $H$", "w_c", place({"D": D}))
    shared_legend(figure, grid[0])
    caption = (
        "The critical rate of a layer of cells under H layers of medium, into which the signal "
        "escapes. Without a medium it is the paper's model. An error bar may be smaller than its "
        f"symbol. Other parameters: {parameters(data, 'w', 'D', *_OWN)}."
    )
    columns = ["w_c", "w_c_simple", "w_c_diffusive", "status"]
    return Drawing(figure, numbers(data, columns), caption)


def signal_range(data: xr.Dataset) -> Drawing:
    figure, (left, right) = panels(1, 2)
    parts = {}
    for name, dimension in SPACES.items():
        line = unprefixed(data, f"{name}_").rename({f"{name}_D": "D"})
        area, predicted = line["area"].values, PERCOLATION[dimension].range_power
        dashed = THEORY | {"color": _LOOKS[name]["color"]}
        estimates_along(left, area, line, "excess", label=name, **_LOOKS[name])
        if (known := line.where(line["excess"] > 0, drop=True)).sizes["D"]:
            last, ends = known.isel(D=-1), area[[0, -1]] * [1, 1.5]
            heights = float(last["excess"]) * (ends / float(last["area"])) ** -predicted
            left.plot(ends, heights, label=f"slope {_POWERS[name]}", **dashed)
        between = np.sqrt(area[1:] * area[:-1])
        points(right, between, line.isel(D=slice(1, None)), "power", **_LOOKS[name])
        right.axhline(predicted, **dashed)
        parts[name] = numbers(line, ["area", "w_c", "w_c_simple", "excess", "power", "status"])
    label(left, "𝒟/λ", "excess of w_c over mean field")
    label(right, "𝒟/λ", "local power of λ/𝒟")
    log_axes(left)
    log_axes(right, "x")
    left.legend(*key_of([left]))
    caption = (
        "Left: the relative excess of w_c over simple mean-field theory as the signal's range "
        "grows, in continuous time. The dashed lines have the predicted slopes and pass through "
        "the last points. Right: the slopes between successive points, beside the predictions. "
        f"Other parameters: {parameters(data, 'w', 'D', *_OWN)}."
    )
    return Drawing(figure, table(**parts), caption)


def carpets(data: xr.Dataset) -> Drawing:
    figure, (picture, axes) = panels(1, 2, width_ratios=(4, 5))
    levels = data["level"].values
    shown = min(int(levels[-1]), _LEVEL_SHOWN)
    picture.imshow(np.tile(carpet(shown), (2, 2)), "Greys", vmin=0, vmax=1.4)
    picture.set(xticks=[], yticks=[], title=f"four tiles of level {shown}")
    estimates_along(axes, levels, data, "w_c", color=BLUE, linestyle="-", label="carpet")
    diluted, text = unprefixed(data, "random_"), "as many gaps, at random"
    estimates_along(axes, levels, diluted, "w_c", color=RED, marker="s", linestyle=":", label=text)
    axes.set(xticks=levels, xlabel="level", ylabel=typeset("w_c"))
    axes.legend(*key_of([axes]))
    caption = (
        "The critical rate on a Sierpinski carpet that is repeated without end, against its level. "
        "Dark sites hold cells, and the signal also crosses the holes. Squares are for the same "
        "share of empty sites, placed at random. An error bar may be smaller than its symbol. "
        f"Other parameters: {parameters(data, 'w', 'dilution', *_OWN)}."
    )
    columns = ["filled", "w_c", "status", "random_w_c", "random_status"]
    return Drawing(figure, numbers(data, columns), caption)
