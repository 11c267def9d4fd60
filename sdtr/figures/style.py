"""The look that all figures share."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sdtr.analysis.notation import compact
from sdtr.store.files import replacing

BLUE, RED, GREEN, PINK, ORANGE, SKY = (f"C{index}" for index in range(6))
MARKERS = "osD^vP<>X"
DIFFUSION = r"\mathcal{D}"
THEORY: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 0.9}
QUOTED: dict[str, Any] = {
    "marker": "*",
    "markersize": 9,
    "markerfacecolor": "none",
    "color": "black",
    "markeredgewidth": 0.7,
    "linestyle": "none",
    "zorder": 5,
    "elinewidth": 0.7,
}


def shared_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(Path(__file__).with_name("style.mplstyle"))


def save_figure(
    draw: Callable[..., Figure], datasets: list[xr.Dataset], preset: str, paths: list[Path]
) -> None:
    with shared_style():
        figure = draw(*datasets)
        figure.supxlabel(f"sdtr, {preset}", x=0.99, ha="right", fontsize=7, color="0.4")
        for path in paths:
            undated = {"CreationDate": None} if path.suffix == ".pdf" else {}
            with replacing(path) as scratch:
                figure.savefig(scratch, format=path.suffix[1:], metadata=undated)


def panels(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    width, height = (4.8, 3.6) if rows == columns == 1 else (min(3.7 * columns, 9.6), 3.3 * rows)
    figure = Figure(figsize=options.pop("size", (width, height)))
    return figure, figure.subplots(rows, columns, **options)


def points(axes: Axes, x: Any, dataset: xr.Dataset, name: str, **style: Any) -> None:
    """The variable `name` with its error bars."""
    style = {"marker": "o", "linestyle": "none", "elinewidth": 0.8, **style}
    axes.errorbar(x, dataset[name].values, dataset[f"{name}_se"].values, **style)


def shades(count: int) -> list[Any]:
    """For an ordered family of curves."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0.05, 0.85, count)))


def log_axes(axes: Axes, which: str = "xy") -> None:
    """Logarithmic axes with plain numbers, at 1, 2 and 5 where the range is short."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        if high / low < 1000:
            steps = (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 4, 6, 8)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
            axis.set_minor_formatter(NullFormatter())


def stated(dataset: xr.Dataset, name: str) -> str:
    return compact(float(dataset[name]), float(dataset[f"{name}_se"]))
