"""One realization's cells and signal as a GIF."""

from pathlib import Path

import xarray as xr
from matplotlib.animation import FuncAnimation, PillowWriter

from sdtr.figures.snapshots import colour_bar, cropped, fields_of, paint, state_key, where
from sdtr.figures.style import own_style, panels
from sdtr.store.outputs import writing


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
