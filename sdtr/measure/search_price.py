"""The price of a search, which hangs on where the transition turns out to be."""

import math
from collections.abc import Hashable

from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import as_searched
from sdtr.errors import InputError
from sdtr.measure import prices
from sdtr.measure.prices import Price
from sdtr.measure.probe import Prober
from sdtr.measure.readings import first_size
from sdtr.measure.scored_search import HIGHEST_X
from sdtr.measure.search import Search, has_scores, prober_for
from sdtr.model import Model

_SURE_CHANCE = 0.55  # below this guess at p_c, its error hardly moves a price
_TO_RULE_OUT = 16  # times the work after which the transition seemed to lie just beyond the span
_STEP = 1e-4  # in x


def name_of(model: Model, search: Search) -> Hashable:
    """Return what searches have in common if they share their ensembles."""
    unused = {"w": 1} if search.vary == "w" else {}
    return as_searched(model).replace(**unused), search.vary, search.between, search.seed


def is_predictable(prober: Prober) -> bool:
    """Say whether a price needs no trial: the search is a plain one in w, far from p = 1."""
    model = prober.control.model
    is_plain = has_scores(prober) and model.mask is None and prober.search.between is None
    return is_plain and prices.likely_critical_chance(model) < _SURE_CHANCE


def _likely_x(prober: Prober) -> float:
    if prober.control.name != "w" or any(each.is_near for each in prober.readings):
        return prober.span.clip(prober.x)
    chance = prices.likely_critical_chance(prober.control.model)
    return prober.span.clip(min(math.log(chance), HIGHEST_X))


def whole_seconds(prober: Prober) -> float:
    """Return the nominal seconds of a whole search, by what it has found out so far."""
    control, search, x = prober.control, prober.search, _likely_x(prober)
    model = control.model_at(x)
    if not model.mu * model.w:
        return prices.STEERING
    if prober.readings and x in (prober.span.low, prober.span.high):
        return min(search.budget, _TO_RULE_OUT * prober.seconds_spent + prices.STEERING)
    value = control.value_at(x)
    per_x = (value - control.value_at(x - _STEP)) / _STEP
    # A value of 0 has no relative error, but the search will move away from it.
    error = abs(prober.gain) * search.error_wanted(value or per_x / 2) / per_x
    is_paired = not has_scores(prober) or x > HIGHEST_X
    experiment = prober.experiment(model, first_size(model))
    return min(search.budget, prices.search(experiment, max(error, 1e-12), is_paired))


def price_of(model: Model, search: Search) -> Price:
    """Return the price of a search that has not begun. One that will be refused is free."""
    try:
        return Price(searches={name_of(model, search): whole_seconds(prober_for(model, search))})
    except (DeclinedError, InputError):
        return Price()
