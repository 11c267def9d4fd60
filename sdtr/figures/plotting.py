"""The figure that suits a dataset, and its files."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sdtr.figures.style import panels, save_figure, shared_style
from sdtr.store.files import write_text

_LOCK = threading.RLock()


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    table: pd.DataFrame


def draw(dataset: xr.Dataset) -> Drawing:
    with _LOCK, shared_style():
        return Drawing(panels()[0], pd.DataFrame())


def plot(dataset: xr.Dataset) -> Figure:
    return draw(dataset).figure


def save(
    draw: Callable[..., Drawing], datasets: Sequence[xr.Dataset], label: str, paths: Sequence[Path]
) -> None:
    with _LOCK, shared_style():
        drawn = draw(*datasets)
        drawing = Drawing(drawn, pd.DataFrame()) if isinstance(drawn, Figure) else drawn
        save_figure(lambda: drawing.figure, [], label, [p for p in paths if p.suffix != ".csv"])
    for path in paths:
        if path.suffix == ".csv":
            write_text(path, drawing.table.to_csv(index=False))
