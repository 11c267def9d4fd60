"""One realization's cells and signal as a GIF."""

from pathlib import Path

import xarray as xr
from matplotlib.animation import FuncAnimation, PillowWriter

from sdtr.figures.snapshots import cropped, paint, state_key
from sdtr.figures.style import own_style, panels
from sdtr.store.outputs import writing


def save_animation(frames: xr.Dataset, path: Path, frames_per_second: int) -> None:
    frames = cropped(frames)
    with own_style():
        figure, (left, right) = panels(1, 2, size=(7.6, 3.9))
        cells, signal = paint(left, frames["cells"][0]), paint(right, frames["signal"][0])
        figure.colorbar(signal, label="signal $C$", shrink=0.8)
        state_key(figure)

        def show(frame: int) -> tuple[()]:
            cells.set_data(frames["cells"][frame])
            signal.set_data(frames["signal"][frame])
            left.set_title(f"$t$ = {float(frames.t[frame]):.4g}")
            return ()

        show(0)
        figure.draw_without_rendering()
        figure.set_layout_engine(None)  # or the panels would shift from frame to frame
        with writing(path, suffix=".gif") as scratch:
            movie = FuncAnimation(figure, show, frames.sizes["t"])
            movie.save(scratch, PillowWriter(frames_per_second), dpi=100)
