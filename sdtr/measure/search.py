"""The search for w_c: by cluster sizes wherever they can serve, and else by the removal rate."""

import math

import xarray as xr

from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import (
    as_searched,
    check_model,
    why_no_transition,
)
from sdtr.engines.experiment import Experiment
from sdtr.errors import InputError
from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import CriticalPoint, Search
from sdtr.measure.probe import OutOfBudgetError, Prober
from sdtr.measure.removal_search import removal_search
from sdtr.measure.size_search import HIGHEST_X, size_search
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.schema import plain_errors
from sdtr.theory.thresholds import diffusive_threshold

__all__ = ["Search", "critical_plan", "search_plan"]


def critical_plan(model: Model, search: Search) -> Plan[CriticalPoint]:
    """For one model on its own, which is refused if no method can serve it."""
    point, _ = yield from search_plan(model, search)
    if not why_no_transition(model):
        try:
            check_model(model.replace(w=1.0))
        except DeclinedError as reason:
            raise InputError(reason.message) from None
    return point


def search_plan(model: Model, search: Search) -> Plan[tuple[CriticalPoint, xr.Dataset]]:
    """The result, and the data that it rests on. The model's own w plays no part."""
    model = model.replace(w=1.0)
    with plain_errors():
        engine = Experiment(model=model, t_max=max(1.0, model.dt), engine=search.engine).engine_name
    prober = Prober(model, search, engine)
    try:
        check_model(model)
        point = yield from _by_either_method(prober)
    except DeclinedError as reason:
        has_none = reason.status == "no_transition"
        point = prober.report("no_transition" if has_none else "unresolved", reason.message)
    except OutOfBudgetError:
        point = prober.report("unresolved", f"the budget of {search.budget:g} CPU seconds ran out")
    return point, prober.raw if prober.best else xr.Dataset()


def _low_guess(model: Model) -> float:
    """An x to start from. Below the transition ensembles cost little."""
    if model.power != 1:
        return math.log(0.2)
    threshold = diffusive_threshold(model.replace(mask=None, dilution=0))
    x = (
        min(float(EmissionRate(model).x_of(threshold)), EmissionRate.highest)
        if threshold
        else EmissionRate.highest
    )
    # Mean-field theory lets every hit count, though a strong signal hits the same cells again.
    reachable = 5 + 4 * (1 + model.D / model.decay) * math.log1p(model.hits_per_emission) ** 2
    return max(x, -math.log(reachable))


def _by_either_method(prober: Prober) -> Plan[CriticalPoint]:
    model = prober.model
    prober.model = as_searched(model)
    start = _low_guess(model)
    if prober.engine == "events" and model.mask is None:
        if point := (yield from size_search(prober, start)):
            return point
        start = HIGHEST_X
    return (yield from removal_search(prober, start))
