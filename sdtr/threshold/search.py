"""Search for the threshold in any parameter and on either engine, and estimate what that costs."""

import math
from collections.abc import Hashable
from typing import cast

import xarray as xr

from sdtr.engines.experiment import Experiment
from sdtr.errors import InputError
from sdtr.execution.plans import Plan
from sdtr.model import Model
from sdtr.model.control import control_of
from sdtr.schema import plain_errors
from sdtr.stats.notation import plain
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.cost_estimates import (
    STEERING_SECONDS,
    CostEstimate,
    cost_of_search,
    likely_critical_probability,
)
from sdtr.threshold.base import (
    CriticalPoint,
    Search,
    SearchStatus,
    as_searched,
    check_model,
    check_percolates,
    two_digits,
)
from sdtr.threshold.bracketing import first_size
from sdtr.threshold.rounds import HIGHEST_X, paired_search, scored_search
from sdtr.threshold.state import Goal, OutOfBudgetError, SearchState, bounds_of, start_of

_USUAL_GAIN = 0.6  # of a parameter other than w, until it is measured

_SURE_PROBABILITY = 0.55  # below this guess at p_c, its error hardly moves a cost
_TO_RULE_OUT = 16  # times the work after which the transition seemed to lie just beyond the bounds
_STEP = 1e-4  # in x, for a derivative
_SMALLEST_ERROR = 1e-12  # keeps a cost finite


def critical_plan(model: Model, search: Search) -> Plan[CriticalPoint]:
    """Search one model on its own, which is refused if the method cannot serve it."""
    try:
        state = new_search(model, search)
    except NoEstimateError as reason:
        if reason.status == "unresolved":
            raise InputError(reason.message) from None
        return _ruled_out(reason, search)
    return (yield from run_search(state))


def _ruled_out(reason: NoEstimateError, search: Search) -> CriticalPoint:
    status = cast(SearchStatus, reason.status)
    return CriticalPoint(status, None, None, (0.0, None), reason.message, parameter=search.vary)


def search_plan(
    model: Model, search: Search, goal: Goal | None = None
) -> Plan[tuple[CriticalPoint, xr.Dataset]]:
    """Return the result and the data behind it. With a goal, go on until that is met too."""
    try:
        state = new_search(model, search)
    except NoEstimateError as reason:
        return _ruled_out(reason, search), xr.Dataset()
    point = yield from run_search(state, goal)
    return point, state.data() if state.best else xr.Dataset()


def new_search(model: Model, search: Search) -> SearchState:
    """Return a search that has not begun, or reject a model that its rates rule out."""
    if search.vary == "w":
        check_model(model := model.replace(w=1.0))
    control = control_of(as_searched(model), search.vary)
    x = start_of(control, bounds := bounds_of(control, search))
    check_percolates(control.model_at(x))
    gain = control.usual_sign * (1.0 if search.vary == "w" else _USUAL_GAIN)
    return SearchState(control, search, bounds, x, gain)


def has_scores(state: SearchState) -> bool:
    model = state.control.model_at(state.x)
    with plain_errors():
        experiment = Experiment(model=model, t_max=max(1.0, model.dt), engine=state.search.engine)
    return state.control.name == "w" and experiment.engine_name == "events"


def all_rounds(state: SearchState, goal: Goal | None = None) -> Plan[None]:
    """Use scores where they serve, and else pairs, until the tolerance is met."""
    if not (has_scores(state) and (yield from scored_search(state, goal))):
        yield from paired_search(state, goal)


def run_search(state: SearchState, goal: Goal | None = None) -> Plan[CriticalPoint]:
    try:
        yield from all_rounds(state, goal)
    except NoEstimateError as reason:
        return state.report(cast(SearchStatus, reason.status), reason.message)
    except OutOfBudgetError:
        budget, spent = state.search.budget, plain(f"{state.seconds_spent:.2g}")
        lacking = f"another round, with {spent} spent" if state.seconds_spent else "a first round"
        spent = f"the budget of {budget:g} nominal CPU seconds does not cover {lacking}"
        return state.report("unresolved", state.beyond_the_range() or spent)
    return state.report("converged")


def continue_search(
    model: Model, near: CriticalPoint, error: float, budget: float, seed: int
) -> Plan[CriticalPoint]:
    """Go on with a search that has converged, until w_c has this error."""
    if near.status != "converged" or near.w_c_se is None or near.w_c_se <= error:
        return near
    search = Search(tolerance=two_digits(error), budget=budget, seed=seed)
    sharper, _ = yield from search_plan(model, search)
    return sharper if sharper.w_c_se and sharper.w_c_se < near.w_c_se else near


def name_of(model: Model, search: Search) -> Hashable:
    """Return what searches have in common if they share their ensembles."""
    unused = {"w": 1} if search.vary == "w" else {}
    return as_searched(model).replace(**unused), search.vary, search.between, search.seed


def is_predictable(state: SearchState) -> bool:
    """Say whether a cost needs no trial: the search is a plain one in w, far from p = 1."""
    model = state.control.model
    is_plain = has_scores(state) and model.mask is None and state.search.between is None
    return is_plain and likely_critical_probability(model) < _SURE_PROBABILITY


def _likely_x(state: SearchState) -> float:
    if state.control.name != "w" or any(each.is_near for each in state.probes):
        return state.bounds.clip(state.x)
    probability = likely_critical_probability(state.control.model)
    return state.bounds.clip(min(math.log(probability), HIGHEST_X))


def whole_seconds(state: SearchState) -> float:
    """Return the nominal seconds of a whole search, by what it has found out so far."""
    control, search, x = state.control, state.search, _likely_x(state)
    model = control.model_at(x)
    if not model.mu * model.w:
        return STEERING_SECONDS
    if state.probes and x in (state.bounds.low, state.bounds.high):
        return min(search.budget, _TO_RULE_OUT * state.seconds_spent + STEERING_SECONDS)
    value = control.value_at(x)
    per_x = (value - control.value_at(x - _STEP)) / _STEP
    # A value of 0 has no relative error, but the search will move away from it.
    error = abs(state.gain) * search.error_wanted(value or per_x / 2) / per_x
    is_paired = not has_scores(state) or x > HIGHEST_X
    experiment = state.experiment(model, first_size(model))
    return min(search.budget, cost_of_search(experiment, max(error, _SMALLEST_ERROR), is_paired))


def cost_of(model: Model, search: Search) -> CostEstimate:
    """Return the cost of a search that has not begun. One that will be refused is free."""
    try:
        return CostEstimate(
            searches={name_of(model, search): whole_seconds(new_search(model, search))}
        )
    except (NoEstimateError, InputError):
        return CostEstimate()
