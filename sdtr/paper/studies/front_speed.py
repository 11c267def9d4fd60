"""Beyond the paper: the simulated front speed beside that of the spatial mean-field equations."""

import math

import xarray as xr

from sdtr.analysis.points import model_of
from sdtr.analysis.resampling import with_errors
from sdtr.analysis.velocity import speeds
from sdtr.measure.settings import PositiveAxis, Sample
from sdtr.model import Model
from sdtr.paper.studies.study import Part, Raw, Setup, Study, prefixed
from sdtr.schema import Positive, Settings
from sdtr.theory.front import pulled_front_speed
from sdtr.theory.thresholds import why_no_theory


class FrontSpeed(Settings):
    w: PositiveAxis
    at_D: Positive
    D: PositiveAxis
    at_w: Positive
    t_max: Positive
    realizations: Sample


def _parts(settings: FrontSpeed, setup: Setup) -> dict[str, Part]:
    # In continuous time, as the equations are.
    scans = {
        "w": {"grid": {"w": settings.w}, "D": settings.at_D, "dt": 0},
        "D": {"grid": {"D": settings.D}, "w": settings.at_w, "dt": 0},
    }
    return {
        axis: setup.sweep(where, t_max=settings.t_max, realizations=settings.realizations)
        for axis, where in scans.items()
    }


def _pulled(model: Model) -> float:
    """Return the speed of a pulled front, which needs linear rates, a full lattice and no
    medium."""
    applies = not (why_no_theory(model) or model.dilution or model.medium)
    return pulled_front_speed(model) if applies else math.nan


def _scan(raw: xr.Dataset, axis: str) -> xr.Dataset:
    models = [model_of(raw.sel({axis: value})) for value in raw[axis]]
    speed = speeds(raw, models[0].space.percolation)["front"]
    pulled = xr.DataArray([_pulled(model) for model in models], {axis: raw[axis]})
    ratio = speed / pulled.where(pulled > 0)
    found = xr.Dataset(with_errors(speed=speed, ratio=ratio) | {"pulled": pulled})
    return prefixed(f"{axis}_", found)


def _estimate(raw: Raw, settings: FrontSpeed, setup: Setup) -> xr.Dataset:
    both = _scan(raw["w"], "w").merge(_scan(raw["D"], "D"))
    return both.assign(at_D=settings.at_D, at_w=settings.at_w)


STUDY = Study(FrontSpeed, _parts, _estimate)
