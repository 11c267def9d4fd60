"""Beyond the paper: w_c as the time step goes to zero."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analysis.points import stack
from sdtr.measure.settings import PositiveAxis, Precision
from sdtr.paper.studies.study import Part, Raw, Setup, Study, thresholds


class TimeStep(Precision):
    D: PositiveAxis
    dt: Annotated[PositiveAxis, Field(min_length=2)]  # continuous time is always added


def _parts(settings: TimeStep, setup: Setup) -> dict[str, Part]:
    grid = {"D": settings.D, "dt": (0.0, *settings.dt)}
    return {"": setup.survey("critical", settings, grid=grid)}


def _line_through_steps(points: xr.Dataset) -> xr.Dataset:
    """The searches are independent, so their errors propagate through a weighted fit."""
    stepped = points.isel(dt=slice(1, None)).dropna("dt", subset=["w_c", "w_c_se"])
    weights = 1 / stepped["w_c_se"].values
    design = np.stack([weights, weights * stepped["dt"].values], axis=1)
    covariance = np.linalg.inv(design.T @ design) if weights.size > 1 else np.full((2, 2), np.nan)
    limit, slope = covariance @ (design.T @ (weights * stepped["w_c"].values))
    limit_se, slope_se = np.sqrt(np.diag(covariance))
    return points.assign(limit=limit, limit_se=limit_se, slope=slope, slope_se=slope_se)


def _estimate(raw: Raw, settings: TimeStep, setup: Setup) -> xr.Dataset:
    points = thresholds(raw[""])
    rows = [_line_through_steps(points.sel(D=D, drop=True)) for D in settings.D]
    return stack(rows, {"D": settings.D})


STUDY = Study(TimeStep, _parts, _estimate)
