"""Beyond the paper: w_c as the time step goes to zero."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from sdtr.execution.plans import Plan
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.settings import PositiveAxis, Precision
from sdtr.paper.shared import along, critical_points


class TimeStep(Precision):
    D: PositiveAxis
    dt: Annotated[PositiveAxis, Field(min_length=2)]  # continuous time is always added

    @model_validator(mode="after")
    def _check(self) -> Self:
        Model(D=self.D[-1], dt=self.dt[-1])
        return self


def _line_through_steps(points: xr.Dataset) -> xr.Dataset:
    """The searches are independent, so their errors propagate through a weighted fit."""
    stepped = points.isel(dt=slice(1, None))
    weights = 1 / stepped["w_c_se"].values
    design = np.stack([weights, weights * stepped["dt"].values], axis=1)
    covariance = np.linalg.inv(design.T @ design)
    limit, slope = covariance @ design.T @ (weights * stepped["w_c"].values)
    limit_se, slope_se = np.sqrt(np.diag(covariance))
    return points.assign(limit=limit, limit_se=limit_se, slope=slope, slope_se=slope_se)


def plan(settings: TimeStep, context: Context) -> Plan[xr.Dataset]:
    steps = (0.0, *settings.dt)
    rows = yield [
        critical_points([Model(D=D, dt=dt) for dt in steps], settings, context.seed, "dt", steps)
        for D in settings.D
    ]
    dataset: xr.Dataset = along("D", settings.D, [_line_through_steps(row) for row in rows])
    return dataset


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for D in dataset.D.values:
        row, case = dataset.sel(D=D, dt=0), f"𝒟 = {D:g}"
        yield measured(row, "w_c", f"w_c in continuous time, {case}", id=f"w_c_continuous_D{D:g}")
        yield measured(row, "limit", f"w_c extrapolated to Δt = 0, {case}", id=f"w_c_limit_D{D:g}")
        yield measured(row, "slope", f"dw_c/dΔt, {case}", id=f"w_c_slope_D{D:g}")


def _rough_seconds(settings: TimeStep) -> float:
    return len(settings.D) * (len(settings.dt) + 3) * settings.search_seconds()


STUDY = Study(TimeStep, plan, quantities, _rough_seconds)
