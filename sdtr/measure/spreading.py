"""Ensembles at w_c for the spreading exponents."""

from typing import Annotated, Self

import xarray as xr
from pydantic import Field, model_validator

from sdtr.analysis.points import stack
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Plan, Request
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.ensembles import raw_ensemble
from sdtr.measure.settings import Precision, Sample
from sdtr.measure.units import generation_time, rounded
from sdtr.model import Model
from sdtr.schema import Count, Number, Positive


class Placement(Precision):
    generations: Positive = 120.0
    t_max: Positive | None = None  # wins over `generations`
    tolerance: Positive = 0.015  # the error of θ to reach
    realizations: Sample | None = None  # at each w; wins over `tolerance`
    points: Annotated[Count, Field(ge=2, le=101)] | None = None
    spacing: Annotated[Number, Field(gt=0, lt=1)] = 0.005  # as a fraction of w_c

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spacing * ((self.points or 3) - 1) >= 1:
            raise ValueError("spacing * (points - 1) must be below 1: lower spacing")
        return self


def plan(model: Model, near: CriticalPoint, placement: Placement, seed: int) -> Plan[xr.Dataset]:
    assert near.w_c is not None
    points, gap = placement.points or 3, placement.spacing * near.w_c
    step = rounded(gap, gap / 10)
    rates = [rounded(near.w_c + (i - (points - 1) / 2) * step, step / 10) for i in range(points)]
    t_max = placement.t_max or placement.generations * generation_time(model.replace(w=near.w_c))
    experiments = [Experiment(model=model.replace(w=w), t_max=t_max, seed=seed) for w in rates]
    ensembles = yield [Request(each, placement.realizations or 8000) for each in experiments]
    return stack([raw_ensemble(ensemble) for ensemble in ensembles], {"w": rates})


def rough_seconds(model: Model, placement: Placement) -> float:
    t_max = placement.t_max or placement.generations * generation_time(model)
    count = (placement.points or 3) * (placement.realizations or 8000)
    return float(count * 0.02 * t_max**1.63 / 25e6)
