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


VIEWS = {
    "critical": View(critical.TITLE, critical.ESTIMATES, critical.draw),
    "spreading": View(spreading.TITLE, spreading.ESTIMATES, spreading.draw),
    "fractal": View(fractal.TITLE, fractal.ESTIMATES, fractal.draw),
    "subcritical": View(subcritical.TITLE, subcritical.ESTIMATES, subcritical.draw),
    "velocity": View(velocity.TITLE, velocity.ESTIMATES, velocity.draw),
}


def view_of(estimates: xr.Dataset) -> View | None:
    """Return the view of a dataset of estimates, or None for any other dataset."""
    name = str(estimates.attrs.get("analysis"))
    if "status" not in estimates:
        return None
    if "function" in estimates.attrs:
        return View(name, own.estimates_of(estimates), own.draw)
    return VIEWS.get(name)
