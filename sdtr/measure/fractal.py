"""Critical clusters for the fractal dimension."""

import xarray as xr

from sdtr.analysis.points import stack
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Plan, Request
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.ensembles import raw_ensemble
from sdtr.measure.settings import Precision, Sample
from sdtr.measure.units import generation_time, rounded
from sdtr.model import Model
from sdtr.schema import Positive


class Placement(Precision):
    generations: Positive = 200.0
    t_max: Positive | None = None  # wins over `generations`
    tolerance: Positive = 0.015  # the error of D_f to reach
    realizations: Sample | None = None  # on each side of w_c; wins over `tolerance`


def plan(model: Model, near: CriticalPoint, placement: Placement, seed: int) -> Plan[xr.Dataset]:
    assert near.w_c is not None
    assert near.w_c_se is not None
    # Either side of the search's w_c, so that its error can be carried to the result.
    rates = [rounded(near.w_c + side * 3 * near.w_c_se, near.w_c_se / 2) for side in (-1, 1)]
    t_max = placement.t_max or placement.generations * generation_time(model.replace(w=near.w_c))
    experiments = [
        Experiment(model=model.replace(w=w), t_max=t_max, seed=seed, per_realization=True)
        for w in rates
    ]
    ensembles = yield [Request(each, placement.realizations or 2000) for each in experiments]
    return stack([raw_ensemble(ensemble) for ensemble in ensembles], {"w": rates})


def rough_seconds(model: Model, placement: Placement) -> float:
    t_max = placement.t_max or placement.generations * generation_time(model)
    return float(2 * (placement.realizations or 2000) * 0.02 * t_max**1.63 / 25e6)
