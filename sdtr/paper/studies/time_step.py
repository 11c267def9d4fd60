"""Beyond the paper: w_c as the time step goes to zero."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analysis.fits import with_goodness
from sdtr.analysis.points import stack
from sdtr.analysis.solver import least_squares
from sdtr.measure.critical import Placement
from sdtr.measure.settings import PositiveAxis, Precision
from sdtr.paper.studies.study import Part, Raw, Setup, Study, thresholds


class TimeStep(Precision):
    D: PositiveAxis
    dt: Annotated[PositiveAxis, Field(min_length=2)]  # continuous time is always added


def _parts(settings: TimeStep, setup: Setup) -> dict[str, Part]:
    grid = {"D": settings.D, "dt": (0.0, *settings.dt)}
    return {"": setup.survey("critical", settings, Placement(line_end=False), grid=grid)}


def _line_through_steps(points: xr.Dataset) -> xr.Dataset:
    """Fit a line through w_c against the step. The searches are independent, so it is weighted."""
    stepped = points.isel(dt=slice(1, None)).dropna("dt", subset=["w_c", "w_c_se"])
    if stepped.sizes["dt"] < 2:
        return points.assign(dict.fromkeys(("limit", "limit_se", "slope", "slope_se"), np.nan))
    design = np.vander(stepped["dt"].values, 2, increasing=True)
    line = least_squares(design, stepped["w_c"].values, stepped["w_c_se"].values ** -2)
    (limit, slope), (limit_se, slope_se) = line.coefficients, np.sqrt(np.diag(line.covariance))
    fits = with_goodness(limit=line.goodness(), slope=line.goodness())
    return points.assign(fits).assign(
        limit=limit, limit_se=limit_se, slope=slope, slope_se=slope_se
    )


def _estimate(raw: Raw, settings: TimeStep, setup: Setup) -> xr.Dataset:
    points = thresholds(raw[""])
    rows = [_line_through_steps(points.sel(D=D, drop=True)) for D in settings.D]
    return stack(rows, {"D": settings.D})


STUDY = Study(TimeStep, _parts, _estimate)
