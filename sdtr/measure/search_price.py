"""The price of a search, which hangs on where the transition turns out to be."""

import math
from collections.abc import Hashable

from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import as_searched
from sdtr.errors import InputError
from sdtr.measure import prices
from sdtr.measure.critical_point import Search
from sdtr.measure.prices import Price
from sdtr.measure.readings import first_size
from sdtr.measure.scored_search import HIGHEST_X
from sdtr.measure.search import has_scores, new_search
from sdtr.measure.search_state import SearchState
from sdtr.model import Model

_SURE_CHANCE = 0.55  # below this guess at p_c, its error hardly moves a price
_TO_RULE_OUT = 16  # times the work after which the transition seemed to lie just beyond the span
_STEP = 1e-4  # in x, for a derivative
_SMALLEST_ERROR = 1e-12  # keeps a price finite


def name_of(model: Model, search: Search) -> Hashable:
    """Return what searches have in common if they share their ensembles."""
    unused = {"w": 1} if search.vary == "w" else {}
    return as_searched(model).replace(**unused), search.vary, search.between, search.seed


def is_predictable(state: SearchState) -> bool:
    """Say whether a price needs no trial: the search is a plain one in w, far from p = 1."""
    model = state.control.model
    is_plain = has_scores(state) and model.mask is None and state.search.between is None
    return is_plain and prices.likely_critical_chance(model) < _SURE_CHANCE


def _likely_x(state: SearchState) -> float:
    if state.control.name != "w" or any(each.is_near for each in state.readings):
        return state.span.clip(state.x)
    chance = prices.likely_critical_chance(state.control.model)
    return state.span.clip(min(math.log(chance), HIGHEST_X))


def whole_seconds(state: SearchState) -> float:
    """Return the nominal seconds of a whole search, by what it has found out so far."""
    control, search, x = state.control, state.search, _likely_x(state)
    model = control.model_at(x)
    if not model.mu * model.w:
        return prices.STEERING
    if state.readings and x in (state.span.low, state.span.high):
        return min(search.budget, _TO_RULE_OUT * state.seconds_spent + prices.STEERING)
    value = control.value_at(x)
    per_x = (value - control.value_at(x - _STEP)) / _STEP
    # A value of 0 has no relative error, but the search will move away from it.
    error = abs(state.gain) * search.error_wanted(value or per_x / 2) / per_x
    is_paired = not has_scores(state) or x > HIGHEST_X
    experiment = state.experiment(model, first_size(model))
    return min(search.budget, prices.search(experiment, max(error, _SMALLEST_ERROR), is_paired))


def price_of(model: Model, search: Search) -> Price:
    """Return the price of a search that has not begun. One that will be refused is free."""
    try:
        return Price(searches={name_of(model, search): whole_seconds(new_search(model, search))})
    except (DeclinedError, InputError):
        return Price()
