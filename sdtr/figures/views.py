"""How the estimates of each analysis are titled, listed and drawn."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import xarray as xr

from sdtr.figures import critical, fractal, own, spreading, subcritical, velocity
from sdtr.figures.drawing import Drawing, Estimate


class View(NamedTuple):
    title: str
    estimates: Sequence[Estimate]
    draw: Callable[[xr.Dataset], Drawing]


_VIEWS = {
    "spreading": View(spreading.TITLE, spreading.ESTIMATES, spreading.draw),
    "fractal": View(fractal.TITLE, fractal.ESTIMATES, fractal.draw),
    "subcritical": View(subcritical.TITLE, subcritical.ESTIMATES, subcritical.draw),
    "velocity": View(velocity.TITLE, velocity.ESTIMATES, velocity.draw),
}


def view_of(estimates: xr.Dataset) -> View | None:
    """Return the view of a dataset of estimates, or None for any other dataset."""
    if "status" not in estimates or "analysis" not in estimates.attrs:
        return None
    name = str(estimates.attrs["analysis"])
    if "function" not in estimates.attrs:
        if name in _VIEWS:
            return _VIEWS[name]
        if name == "critical":  # its estimates are named after the parameter that was varied
            title, shown = critical.title_of(estimates), critical.estimates_of(estimates)
            return View(title, shown, critical.draw)
    return View(name, own.estimates_of(estimates), own.draw)
