"""Beyond the paper: w_c under a medium, as the signal's range grows, and on a fractal."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from sdtr.analysis.fits import log
from sdtr.analysis.points import stack
from sdtr.measure.critical import Placement
from sdtr.measure.grid import Axis
from sdtr.measure.settings import PositiveAxis, Precision
from sdtr.measure.survey import Survey
from sdtr.paper.studies.study import Part, Raw, Setup, Study, prefixed, thresholds
from sdtr.schema import Count, Positive

SPACES = {"plane": 2, "tissue": 3}
# These studies choose their own geometry, whatever that of the base model.
_PLANE = {"dimension": 2, "medium": 0, "mask": None, "tile": False, "irradiated_sites": ()}
_HIGHEST_LEVEL = 6
_CLEAR = 3  # errors, from which an excess over mean-field theory has a useful logarithm


def _searches(
    setup: Setup, precision: Precision, grid: dict[str, Any] | None = None, **changes: Any
) -> Survey:
    fixed = {name: item for name, item in (_PLANE | changes).items() if name not in (grid or {})}
    return setup.survey("critical", precision, Placement(line_end=False), grid=grid, **fixed)


class Dish(Precision):
    D: PositiveAxis
    medium: Axis  # the plane and an endless medium are always added


def _dish_parts(settings: Dish, setup: Setup) -> dict[str, Part]:
    grid = {"D": settings.D, "medium": (0, *settings.medium, np.inf)}
    return {"": _searches(setup, settings, grid)}


def _dish(raw: Raw, settings: Dish, setup: Setup) -> xr.Dataset:
    points = thresholds(raw[""])
    flat, deep = (points.isel(medium=end, drop=True) for end in (0, -1))
    ratio = deep["w_c"] / flat["w_c"]
    share = np.hypot(deep["w_c_se"] / deep["w_c"], flat["w_c_se"] / flat["w_c"])
    return points.assign(ratio=ratio, ratio_se=ratio * share)


class SignalRange(Precision):
    plane: Annotated[PositiveAxis, Field(min_length=2)]  # values of D
    tissue: Annotated[PositiveAxis, Field(min_length=2)]


def _range_parts(settings: SignalRange, setup: Setup) -> dict[str, Part]:
    # In continuous time, as the theory is.
    return {
        name: _searches(setup, settings, {"D": getattr(settings, name)}, dimension=d, dt=0, power=1)
        for name, d in SPACES.items()
    }


def local_powers(line: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the power of 1/𝒟 by which the excess has fallen since the value of 𝒟 before. The
    searches are independent. Corrections fade too slowly for a fit to give the limit."""
    excess = line["excess"].where(line["excess"] > _CLEAR * line["excess_se"])
    share, step = line["excess_se"] / excess, log(line["D"] / line["D"].shift(D=1))
    error = (share**2 + share.shift(D=1) ** 2) ** 0.5
    return {"power": log(excess.shift(D=1) / excess) / step, "power_se": error / step}


def _approach(raw: xr.Dataset, decay: float) -> xr.Dataset:
    line = thresholds(raw)
    theory = line["w_c_simple"]
    line = line.assign(excess=line["w_c"] / theory - 1, excess_se=line["w_c_se"] / theory)
    return line.assign(local_powers(line) | {"area": line["D"] / (decay or np.nan)})


def _signal_range(raw: Raw, settings: SignalRange, setup: Setup) -> xr.Dataset:
    lines = {name: _approach(raw[name], setup.model.decay) for name in SPACES}
    named = (prefixed(f"{name}_", line).rename(D=f"{name}_D") for name, line in lines.items())
    return xr.merge(named, combine_attrs="drop").assign_attrs(dt=0.0, power=1.0)


class Carpet(Precision):
    D: Positive
    mu: Positive
    levels: Annotated[Count, Field(le=_HIGHEST_LEVEL)]  # the highest


def carpet(level: int) -> NDArray[np.bool_]:
    """Return a Sierpinski carpet of side 3^level, as a picture."""
    cells, ring = np.ones((1, 1), bool), np.arange(9).reshape(3, 3) != 4
    for _ in range(level):
        cells = np.kron(ring, cells).astype(bool)
    return cells


def _carpet_parts(settings: Carpet, setup: Setup) -> dict[str, Part]:
    parts: dict[str, Part] = {}
    rates: dict[str, Any] = {"D": settings.D, "mu": settings.mu}
    for level in range(settings.levels + 1):
        cells = carpet(level)
        # The middle is a hole, so the origin goes where four tiles meet.
        mask = np.roll(cells, len(cells) // 2, (0, 1))
        tiled: dict[str, Any] = {"mask": mask, "tile": True} if level else {}
        parts[f"carpet_{level}"] = _searches(setup, settings, **rates, dilution=0, **tiled)
        parts[f"random_{level}"] = _searches(setup, settings, **rates, dilution=1 - cells.mean())
    return parts


def _carpets(raw: Raw, settings: Carpet, setup: Setup) -> xr.Dataset:
    levels = range(settings.levels + 1)
    carpets, diluted = (
        stack([thresholds(raw[f"{kind}_{level}"]) for level in levels], {"level": levels})
        for kind in ("carpet", "random")
    )
    filled = "level", [carpet(level).mean() for level in levels]
    both = carpets.merge(prefixed("random_", diluted)).assign(filled=filled)
    return both.assign_attrs(D=settings.D, mu=settings.mu, dt=float(both["step"][0]))


DISH = Study(Dish, _dish_parts, _dish)
SIGNAL_RANGE = Study(SignalRange, _range_parts, _signal_range)
CARPET = Study(Carpet, _carpet_parts, _carpets)
