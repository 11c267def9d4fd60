"""Finished clusters at several distances below w_c."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from sdtr.analysis.curves import outcomes
from sdtr.analysis.points import stack
from sdtr.engines.experiment import Experiment
from sdtr.errors import InputError
from sdtr.execution.plans import Plan, Request
from sdtr.measure import prices
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.settings import Fractions, Precision, RelativeTolerance, Sample
from sdtr.measure.units import generation_time, rate_at_distance, rounded
from sdtr.model import Model
from sdtr.schema import Positive
from sdtr.theory.exponents import NU_PARALLEL

_Distances = Annotated[Fractions, Field(min_length=4)]
_CORRELATION_TIMES = 60  # no cluster lasts this long
_SAFE_ERRORS = 4  # nearer to w_c than this, a run might lie above it and never end


class Placement(Precision):
    relative_tolerance: RelativeTolerance = 0.001  # a rougher w_c would be most of each error
    p_distances: _Distances = (0.02, 0.03, 0.042, 0.06, 0.092, 0.14, 0.22)  # 1 - p / p_c
    distances: _Distances | None = None  # 1 - w / w_c, in their place
    realizations: Sample = 1000
    t_max: Positive | None = None  # by which every realization must have ended


def plan(model: Model, near: CriticalPoint, placement: Placement, seed: int) -> Plan[xr.Dataset]:
    w_c, w_c_se = near.w_c or 0.0, near.w_c_se or 0.0
    if placement.distances:
        rates = [rounded(w_c * (1 - gap), w_c * gap / 20) for gap in placement.distances]
    else:
        rates = [rate_at_distance(model, w_c, -distance) for distance in placement.p_distances]
    rates = sorted({w for w in rates if w < w_c - _SAFE_ERRORS * w_c_se})
    if not rates:
        raise InputError(
            f"every distance lies within {_SAFE_ERRORS} errors of w_c, where a cluster might "
            "never end: give larger ones, or lower relative_tolerance"
        )
    critical = model.replace(w=w_c)

    def request(w: float) -> Request:
        below = model.replace(w=w)
        distance = 1 - below.emission_chance / critical.emission_chance
        time = _CORRELATION_TIMES * generation_time(below) * distance**-NU_PARALLEL
        t_max = placement.t_max or rounded(time, time)
        experiment = Experiment(model=below, t_max=t_max, seed=seed, per_realization=True)
        return Request(experiment, placement.realizations)

    ensembles = yield [request(w) for w in rates]
    clusters = [
        xr.Dataset({name: ("realization", each) for name, each in outcomes(e.tally).items()})
        for e in ensembles
    ]
    return stack(clusters, {"w": rates})


def price(model: Model, placement: Placement) -> float:
    distances = [0.6 * gap for gap in placement.distances or ()] or placement.p_distances
    return placement.realizations * sum(map(prices.subcritical_cluster, distances))
