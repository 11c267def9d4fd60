"""One realization's cells and signal as a GIF."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch

from sdtr.engines.states import EMPTY, STATE_NAMES, SUSCEPTIBLE
from sdtr.figures.style import panels, shared_style
from sdtr.store.files import replacing

_STATE_COLOURS = ("white", "#D55E00", "#E69F00", "#0072B2", "0.8")
_FAINTEST = 1e-4


def save_animation(frames: xr.Dataset, path: Path, frames_per_second: int) -> None:
    touched = (frames["cells"] != SUSCEPTIBLE) & (frames["cells"] != EMPTY)
    shown = (touched | (frames["signal"] > _FAINTEST)).any("t")
    reach = int(np.maximum(abs(frames.x), abs(frames.y)).where(shown, 0).max()) + 1
    frames = frames.sel(x=slice(-reach, reach), y=slice(-reach, reach))
    edge = float(frames.x[-1]) + 0.5
    placed = {"origin": "lower", "extent": (-edge, edge, -edge, edge)}
    with shared_style():
        figure, (left, right) = panels(1, 2, size=(7.6, 3.9))
        cells = left.imshow(
            frames["cells"][0],
            ListedColormap(_STATE_COLOURS),
            vmin=-0.5,
            vmax=EMPTY + 0.5,
            interpolation_stage="rgba",
            **placed,
        )
        signal = right.imshow(
            frames["signal"][0],
            colormaps["magma"].with_extremes(bad="black"),
            LogNorm(_FAINTEST, 1),
            **placed,
        )
        figure.colorbar(signal, label="signal $C$", shrink=0.8)
        key = [
            Patch(facecolor=colour, edgecolor="0.5", label=name)
            for colour, name in zip(_STATE_COLOURS, STATE_NAMES, strict=True)
        ]
        figure.legend(handles=key, loc="outside lower center", ncols=len(key))

        def show(frame: int) -> tuple[()]:
            cells.set_data(frames["cells"][frame])
            signal.set_data(frames["signal"][frame])
            left.set_title(f"$t = {float(frames.t[frame]):.4g}$")
            return ()

        show(0)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # or the panels would shift from frame to frame
        with replacing(path, suffix=".gif") as scratch:
            movie = FuncAnimation(figure, show, frames.sizes["t"])
            movie.save(scratch, PillowWriter(frames_per_second), dpi=100)
