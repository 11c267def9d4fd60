"""What the analyses at the transition ask for, and the search that goes on for them."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analysis.critical_clusters import Quantity
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.size_exponents import USUAL_TOLERANCE
from sdtr.errors import InputError
from sdtr.execution.plans import Plan
from sdtr.measure import prices
from sdtr.measure.critical_point import CriticalPoint, Search
from sdtr.measure.growth import ExponentGoal
from sdtr.measure.search import search_plan
from sdtr.measure.search_price import price_of
from sdtr.measure.settings import Precision, Sample
from sdtr.measure.sharpen import continue_search
from sdtr.measure.units import two_digits
from sdtr.model import Model
from sdtr.schema import Positive
from sdtr.theory.crossover import crossover_time, reach, response

PILOT_SURVIVORS = 64  # at each w
ERROR_POWER = 2.6  # errors fall as this root of the sample, since fits start later as it grows
_USUAL_GENERATIONS = 200
_SHORTNESS_POWER = 1.6  # a shorter run needs this power more survivors for the same error
# Measured shares of the realizations that survive a usual run, at short reach and without space.
_SURVIVAL, _UNIFORM_SURVIVAL = 0.6, 0.01
_LARGEST_RATE_CHANGE = 0.2  # as a share of w, beyond which the response is no longer linear
_SLACK = 1.4  # by which the error of w_c may exceed its share before the search goes on
_ROUGH_CURVES, _CURVES_BESIDE_CLUSTERS = 0.04, 3  # their error, and at most this many tolerances


class Aim(NamedTuple):
    """What an analysis at the transition needs for the estimate that its tolerance bounds."""

    analysis: Analysis[Any]
    quantity: Quantity  # whose growth with the size gives it
    usual_survivors: float  # with which the curves give it to USUAL_TOLERANCE
    change: float  # of ln n(t_max), in tolerances, that the error of w_c may make
    beside_large_curves: float = 1.0  # the error, in tolerances, that the clusters may then have

    def survivors_for(self, std_error: float) -> float:
        """Return the survivors with which curves of the usual length give this error."""
        return float(self.usual_survivors * (USUAL_TOLERANCE / std_error) ** ERROR_POWER)


class Searched(NamedTuple):
    near: CriticalPoint
    clusters: xr.Dataset  # the search's raw data; empty where they give no exponent


class AtCritical(Precision):
    """The settings that `spreading` and `fractal` share."""

    generations: Positive = Field(
        _USUAL_GENERATIONS,
        description="The length of a run. It is stretched where the signal reaches far.",
    )
    t_max: Positive | None = Field(
        None, description="The length of a run as a time, in place of `generations`."
    )
    tolerance: Positive
    curve_realizations: Sample | None = Field(
        None,
        description="The number at each w with which the time curves start. By default the "
        "tolerance sets it.",
    )
    realizations: Sample | None = Field(
        None,
        description="The number at each w, in place of `tolerance`. The search does not go on.",
    )

    def duration(self, model: Model) -> float:
        return self.t_max or two_digits(self.generations * crossover_time(model))

    def goal(self, model: Model, aim: Aim) -> ExponentGoal:
        """Return what the clusters are to reach. They give an error far more cheaply than the
        curves, so they meet the tolerance alone unless large curves are wanted anyway."""
        at_each_w = (self.curve_realizations or 0) * _rough_survival(model)
        are_large = at_each_w >= aim.survivors_for(_CURVES_BESIDE_CLUSTERS * self.tolerance)
        share = aim.beside_large_curves if are_large else 1.0
        return ExponentGoal(model, aim.quantity, share * self.tolerance)

    def curve_tolerance(self, has_clusters: bool) -> float:
        """Return the error to aim for with the curves alone. Where the clusters of the search meet
        the tolerance, the curves need only be good enough for the paper's own estimators."""
        if not has_clusters:
            return self.tolerance
        return float(
            np.clip(_ROUGH_CURVES, self.tolerance, _CURVES_BESIDE_CLUSTERS * self.tolerance)
        )

    def survivors(self, model: Model, aim: Aim, points: int, has_clusters: bool) -> float:
        """Return the number at t_max, over all w, that the curves should need."""
        if count := self.realizations or self.curve_realizations:
            return points * count * _rough_survival(model)
        shortness = _USUAL_GENERATIONS * crossover_time(model) / self.duration(model)
        usual = aim.survivors_for(self.curve_tolerance(has_clusters))
        return float(usual * shortness**_SHORTNESS_POWER)

    def price(self, model: Model, aim: Aim, points: int) -> float:
        """Return the nominal seconds that come on top of the first search."""
        model = model.replace(w=model.w or 1)
        if not model.decay or not model.removal_probability:
            return 0.0
        each = prices.critical_survivor(model, self.duration(model))
        seconds = self.survivors(model, aim, points, not model.uniform_signal) * each
        if self.realizations:
            return seconds
        if model.uniform_signal:
            return 2 * min(seconds, self.budget)  # its search goes on for about as long
        clusters = min(self.goal(model, aim).price(), self.budget)
        searched = price_of(model, Search.asked_by(self, seed=1)).seconds
        return min(seconds, self.budget) + max(0.0, clusters - searched)


def _rough_survival(model: Model) -> float:
    return _UNIFORM_SURVIVAL if model.uniform_signal else _SURVIVAL / math.sqrt(reach(model))


def rate_change(model: Model, t_max: float, change: float) -> float:
    """Estimate the step from the model's w that changes ln n(t_max) by this much."""
    share = change / response(model, t_max) / (1 - model.emission_chance)
    return model.w * min(_LARGEST_RATE_CHANGE, share)


def _check_budget(model: Model, placement: AtCritical) -> None:
    least = 2 * PILOT_SURVIVORS * prices.critical_survivor(model, placement.duration(model))
    if not placement.realizations and least > placement.budget:
        raise InputError(
            f"runs to t = {placement.duration(model):g} need a budget of about {math.ceil(least)} "
            "CPU seconds or more: raise it, or lower generations"
        )


def sharpened(
    model: Model, near: CriticalPoint, placement: AtCritical, seed: int, aim: Aim
) -> Plan[Searched]:
    """Go on with the search until its clusters meet the tolerance. Where they cannot serve, go on
    until its w_c is sharp enough for the curves to meet it."""
    assert near.w_c_se is not None
    _check_budget(rough := model.replace(w=near.w_c), placement)
    if not model.uniform_signal:
        goal = placement.goal(model, aim)
        pursued = None if placement.realizations else goal
        sharper, clusters = yield from search_plan(model, Search.asked_by(placement, seed), pursued)
        if sharper.w_c and (not pursued or goal(clusters).shortfall < math.inf):
            return Searched(sharper, clusters)
    wanted = rate_change(rough, placement.duration(rough), aim.change * placement.tolerance)
    if not placement.realizations and near.w_c_se > _SLACK * wanted:
        near = yield from continue_search(model, near, wanted, placement.budget, seed)
    return Searched(near, xr.Dataset())
