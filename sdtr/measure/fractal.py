"""Critical clusters for the fractal dimension."""

import xarray as xr

from sdtr.analysis.fractal import ANALYSIS
from sdtr.engines.experiment import Experiment
from sdtr.errors import InputError
from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.pilot import AtCritical, ensembles_around, rate_change, sharpened
from sdtr.measure.units import rounded
from sdtr.model import Model

_SURVIVORS_AT_ONE_PERCENT = 3200
_WIDEST = 0.6  # the change of ln n(t_max) from w_c to either w


class Placement(AtCritical):
    """`tolerance` is the error of D_f to reach."""


def plan(model: Model, near: CriticalPoint, placement: Placement, seed: int) -> Plan[xr.Dataset]:
    if model.uniform_signal:
        raise InputError("D=inf has no space, so no fractal dimension: set a finite D")
    near = yield from sharpened(model, near, placement, seed, 2 * placement.tolerance)
    model = model.replace(w=near.w_c)
    t_max = placement.duration(model)
    # Either side of the search's w_c, so that its error can be carried to the result.
    gap = min(3 * (near.w_c_se or 0), rate_change(model, t_max, _WIDEST))
    experiments = [
        Experiment(model=model.replace(w=w), t_max=t_max, seed=seed, per_realization=True)
        for w in (rounded(model.w + side * gap, gap / 6) for side in (-1, 1))
    ]
    survivors = placement.survivors(model, 2, _SURVIVORS_AT_ONE_PERCENT)
    return (yield from ensembles_around(near, experiments, placement, survivors, ANALYSIS))


def price(model: Model, placement: Placement) -> float:
    return placement.price(model, 2, _SURVIVORS_AT_ONE_PERCENT)
