"""The search for the transition by cluster sizes, in any parameter and on either engine."""

from typing import cast

import xarray as xr

from sdtr.analysis.notation import plain
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import as_searched, check_model, check_percolates
from sdtr.engines.experiment import Experiment
from sdtr.errors import InputError
from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import CriticalPoint, Search, Status
from sdtr.measure.paired_search import paired_search
from sdtr.measure.scored_search import scored_search
from sdtr.measure.search_state import Goal, OutOfBudgetError, SearchState
from sdtr.measure.span import span_of, start_of
from sdtr.model import Model
from sdtr.model.control import control_of
from sdtr.schema import plain_errors

_USUAL_GAIN = 0.6  # of a parameter other than w, until it is measured


def critical_plan(model: Model, search: Search) -> Plan[CriticalPoint]:
    """Search one model on its own, which is refused if the method cannot serve it."""
    try:
        state = new_search(model, search)
    except DeclinedError as reason:
        if reason.status == "unresolved":
            raise InputError(reason.message) from None
        return _ruled_out(reason, search)
    return (yield from run_search(state))


def _ruled_out(reason: DeclinedError, search: Search) -> CriticalPoint:
    status = cast(Status, reason.status)
    return CriticalPoint(status, None, None, (0.0, None), reason.message, parameter=search.vary)


def search_plan(
    model: Model, search: Search, goal: Goal | None = None
) -> Plan[tuple[CriticalPoint, xr.Dataset]]:
    """Return the result and the data behind it. With a goal, go on until that is met too."""
    try:
        state = new_search(model, search)
    except DeclinedError as reason:
        return _ruled_out(reason, search), xr.Dataset()
    state.goal = goal
    point = yield from run_search(state)
    return point, state.data() if state.best else xr.Dataset()


def new_search(model: Model, search: Search) -> SearchState:
    """Return a search that has not begun, or decline a model that its rates rule out."""
    if search.vary == "w":
        check_model(model := model.replace(w=1.0))
    control = control_of(as_searched(model), search.vary)
    x = start_of(control, span := span_of(control, search))
    check_percolates(control.model_at(x))
    gain = control.usual_sign * (1.0 if search.vary == "w" else _USUAL_GAIN)
    return SearchState(control, search, span, x, gain)


def has_scores(state: SearchState) -> bool:
    model = state.control.model_at(state.x)
    with plain_errors():
        experiment = Experiment(model=model, t_max=max(1.0, model.dt), engine=state.search.engine)
    return state.control.name == "w" and experiment.engine_name == "events"


def run_search(state: SearchState) -> Plan[CriticalPoint]:
    try:
        if not (has_scores(state) and (yield from scored_search(state))):
            yield from paired_search(state)
    except DeclinedError as reason:
        return state.report(cast(Status, reason.status), reason.message)
    except OutOfBudgetError:
        state.is_out_of_budget = True
        budget, spent = state.search.budget, plain(f"{state.seconds_spent:.2g}")
        lacking = f"another round, with {spent} spent" if state.seconds_spent else "a first round"
        return state.report(
            "unresolved", f"the budget of {budget:g} nominal CPU seconds does not cover {lacking}"
        )
    return state.report("converged")
