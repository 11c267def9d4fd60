"""Draw one realization's cells and signal at a few times, or as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sdtr.engines.tally import EMPTY, REMOVED, STATE_NAMES, SUSCEPTIBLE
from sdtr.plotting.drawing import Drawing, Overlay
from sdtr.plotting.panels import selection_note, some_places
from sdtr.plotting.style import STATE_COLOURS, own_style, panels
from sdtr.stats.notation import plain, prose
from sdtr.store.outputs import writing
from sdtr.sweeps.point_names import parameters

_FAINTEST = 1e-4
_MOST_TIMES = 4
_SCALES = {"signal": "signal $C$", "projection": "removed cells along $z$"}


def _touched(frames: xr.Dataset) -> xr.DataArray:
    return (frames["cells"] != SUSCEPTIBLE) & (frames["cells"] != EMPTY)


def cropped(frames: xr.Dataset) -> xr.Dataset:
    """Return the square or cube in which something happens."""
    shown = (_touched(frames) | (frames.get("signal", 0) > _FAINTEST)).any("t")
    farthest = (
        abs(frames[axis]).where(shown.any({*shown.dims} - {axis}), 0) for axis in shown.dims
    )
    reach = max(int(each.max()) for each in farthest) + 1
    return frames.sel(dict.fromkeys(shown.dims, slice(-reach, reach)))


def fields_of(frames: xr.Dataset) -> list[xr.DataArray]:
    """Return what to draw, over (t, y, x). Of a tissue that is the layer nearest to z = 0, and
    the number of removed cells along z."""
    fields = [frames[name] for name in ("cells", "signal") if name in frames]
    if "z" not in frames.dims:
        return fields
    projection = (frames["cells"] == REMOVED).sum("z").rename("projection")
    return [*(field.sel(z=0, method="nearest") for field in fields), projection]


def paint(axes: Axes, fields: xr.DataArray, frame: int) -> AxesImage:
    """Draw one frame, on the scale of colours that suits them all."""
    field = fields[frame]
    x, y = field.x.values, field.y.values
    placed: dict[str, Any] = {
        "origin": "lower",
        "extent": (x[0] - 0.5, x[-1] + 0.5, y[0] - 0.5, y[-1] + 0.5),
    }
    if field.name == "signal":
        return axes.imshow(
            field, colormaps["magma"].with_extremes(bad="black"), LogNorm(_FAINTEST, 1), **placed
        )
    if field.name == "projection":
        shades = colormaps["viridis_r"].with_extremes(under="white")
        return axes.imshow(field, shades, vmin=0.5, vmax=max(2, int(fields.max())), **placed)
    palette = ListedColormap(STATE_COLOURS)
    return axes.imshow(
        field, palette, vmin=-0.5, vmax=EMPTY + 0.5, interpolation_stage="rgba", **placed
    )


def colour_bar(image: AxesImage, fields: xr.DataArray, beside: Any) -> None:
    if text := _SCALES.get(str(fields.name)):
        ticks = MaxNLocator(integer=True) if fields.name == "projection" else None
        image.axes.figure.colorbar(image, ax=beside, label=text, shrink=0.8, ticks=ticks)


def where(field: xr.DataArray) -> str:
    """Return which part of a tissue a field shows, to go on a title."""
    if field.name == "projection":
        return ", all $z$"
    return f", $z$ = {plain(field.z)}" if "z" in field.coords else ""


def state_key(figure: Figure) -> None:
    key = [
        Patch(facecolor=colour, edgecolor="0.5", label=name)
        for colour, name in zip(STATE_COLOURS, STATE_NAMES, strict=True)
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=len(key))


def sites(frames: xr.Dataset) -> pd.DataFrame:
    """Return the cells that are not susceptible, with the signal on them."""
    index = np.nonzero(_touched(frames).values)
    along = dict(zip(frames["cells"].dims, index, strict=True))
    columns = {axis: frames[axis].values[along[axis]] for axis in "txyz" if axis in along}
    columns["state"] = np.array(STATE_NAMES)[frames["cells"].values[index]]
    signal = {"signal": frames["signal"].values[index]} if "signal" in frames else {}
    return pd.DataFrame(columns | signal)


def draw(frames: xr.Dataset, overlay: Overlay = None) -> Drawing:
    frames = frames if "t" in frames.dims else frames.expand_dims("t")
    shown = cropped(frames.sel(t=[at["t"] for at in some_places(frames, ["t"], _MOST_TIMES)]))
    rows, count = fields_of(shown), shown.sizes["t"]
    size = (max(4.6, 2.6 * count + 0.8), (2.6 if count > 1 else 3.6) * len(rows) + 0.6)
    figure, grid = panels(len(rows), count, size=size, squeeze=False, sharex=True, sharey=True)
    for row, fields in zip(grid, rows, strict=True):
        for frame, axes in enumerate(row):
            image = paint(axes, fields, frame)
            title = f"$t$ = {plain(fields.t[frame])}{where(fields)}"
            axes.set(title=title, xlabel="$x$", ylabel="$y$")
            axes.label_outer()
        colour_bar(image, fields, row)
    state_key(figure)
    caption = prose("One realization.", selection_note(frames, ["t"], _MOST_TIMES, "times"))
    if "z" in shown.dims:
        caption += " The last row projects the tissue along z, and the others show one layer of it."
    return Drawing(figure, sites(shown), f"{caption} Parameters: {parameters(frames)}.")


def save_animation(frames: xr.Dataset, path: Path, frames_per_second: int) -> None:
    shown = fields_of(cropped(frames))
    with own_style():
        figure, row = panels(1, len(shown), size=(3.8 * len(shown), 3.9))
        images = [paint(axes, fields, 0) for axes, fields in zip(row, shown, strict=True)]
        for image, fields in zip(images, shown, strict=True):
            colour_bar(image, fields, image.axes)
        state_key(figure)

        def show(frame: int) -> tuple[()]:
            for image, fields in zip(images, shown, strict=True):
                image.set_data(fields[frame])
            row[0].set_title(f"$t$ = {float(frames.t[frame]):.4g}{where(shown[0])}")
            return ()

        show(0)
        figure.draw_without_rendering()
        figure.set_layout_engine(None)  # or the panels would shift from frame to frame
        with writing(path, suffix=".gif") as scratch:
            movie = FuncAnimation(figure, show, frames.sizes["t"])
            movie.save(scratch, PillowWriter(frames_per_second), dpi=100)
