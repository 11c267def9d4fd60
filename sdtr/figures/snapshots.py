"""One realization's cells and signal at a few times."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from sdtr.analysis.notation import parameters, plain
from sdtr.engines.states import EMPTY, STATE_NAMES, SUSCEPTIBLE
from sdtr.figures.drawing import Drawing, Overlay
from sdtr.figures.grids import selection_note, some_places
from sdtr.figures.style import BLUE, ORANGE, RED, panels

_STATE_COLOURS = ("white", RED, ORANGE, BLUE, "0.8")
_FAINTEST = 1e-4
_MOST_TIMES = 4


def _touched(frames: xr.Dataset) -> xr.DataArray:
    return (frames["cells"] != SUSCEPTIBLE) & (frames["cells"] != EMPTY)


def cropped(frames: xr.Dataset) -> xr.Dataset:
    """To the square in which something happens."""
    shown = (_touched(frames) | (frames.get("signal", 0) > _FAINTEST)).any("t")
    reach = int(np.maximum(abs(frames.x), abs(frames.y)).where(shown, 0).max()) + 1
    return frames.sel(x=slice(-reach, reach), y=slice(-reach, reach))


def paint(axes: Axes, field: xr.DataArray) -> AxesImage:
    x, y = field.x.values, field.y.values
    placed: dict[str, Any] = {
        "origin": "lower",
        "extent": (x[0] - 0.5, x[-1] + 0.5, y[0] - 0.5, y[-1] + 0.5),
    }
    if field.name == "signal":
        return axes.imshow(
            field, colormaps["magma"].with_extremes(bad="black"), LogNorm(_FAINTEST, 1), **placed
        )
    palette = ListedColormap(_STATE_COLOURS)
    return axes.imshow(
        field, palette, vmin=-0.5, vmax=EMPTY + 0.5, interpolation_stage="rgba", **placed
    )


def state_key(figure: Figure) -> None:
    key = [
        Patch(facecolor=colour, edgecolor="0.5", label=name)
        for colour, name in zip(_STATE_COLOURS, STATE_NAMES, strict=True)
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=len(key))


def sites(frames: xr.Dataset) -> pd.DataFrame:
    """The cells that are not susceptible, with the signal on them."""
    t, y, x = index = np.nonzero(_touched(frames).values)
    columns = {"t": frames.t.values[t], "x": frames.x.values[x], "y": frames.y.values[y]}
    columns["state"] = np.array(STATE_NAMES)[frames["cells"].values[index]]
    signal = {"signal": frames["signal"].values[index]} if "signal" in frames else {}
    return pd.DataFrame(columns | signal)


def draw(frames: xr.Dataset, overlay: Overlay = None) -> Drawing:
    frames = frames if "t" in frames.dims else frames.expand_dims("t")
    shown = cropped(frames.sel(t=[at["t"] for at in some_places(frames, ["t"], _MOST_TIMES)]))
    names, count = [name for name in ("cells", "signal") if name in shown], shown.sizes["t"]
    size = (max(4.6, 2.6 * count + 0.8), (2.6 if count > 1 else 3.6) * len(names) + 0.6)
    figure, grid = panels(len(names), count, size=size, squeeze=False, sharex=True, sharey=True)
    for row, name in zip(grid, names, strict=True):
        for axes, field in zip(row, shown[name], strict=True):
            image = paint(axes, field)
            axes.set(title=f"$t$ = {plain(field.t)}", xlabel="$x$", ylabel="$y$")
            axes.label_outer()
    if "signal" in names:
        figure.colorbar(image, ax=grid[-1], label="signal $C$", shrink=0.8)
    state_key(figure)
    caption = f"One realization.{selection_note(frames, ['t'], _MOST_TIMES, 'times')}"
    return Drawing(figure, sites(shown), f"{caption} Parameters: {parameters(frames)}.")
