"""A search for w_c that goes on until its clusters give an exponent too."""

import math
from dataclasses import dataclass

import xarray as xr

from sdtr.analysis.critical_clusters import Quantity
from sdtr.analysis.resampling import error
from sdtr.analysis.size_exponents import USUAL_TOLERANCE, clusters_at, form_of, limit_for, power_of
from sdtr.analysis.sizes import law_of
from sdtr.analysis.status import DeclinedError
from sdtr.measure import prices
from sdtr.measure.search_state import Demand
from sdtr.model import Model

_CLUSTERS_AT_USUAL_ERROR = 3000  # measured, for the price
_CROSSOVER_AT_SHORT_REACH = 91  # likewise
_ENOUGH = 0.75  # of the size limit; it saves a doubling where the need is just past a power of two


def _power_of_two(size: float) -> int:
    return 1 << math.ceil(math.log2(size))


@dataclass(frozen=True)
class ExponentGoal:
    model: Model
    quantity: Quantity
    tolerance: float  # of D_f if the quantity is the radius, and of θ if it is the time

    def _size_limit(self, crossover: float) -> float:
        form = form_of(self.model, self.quantity)
        return limit_for(form, form.usual_error * self.tolerance / USUAL_TOLERANCE, crossover)

    def __call__(self, raw: xr.Dataset) -> Demand:
        if not (clusters := clusters_at(raw, self.model)):
            return Demand(math.inf)
        limit = _power_of_two(_ENOUGH * self._size_limit(clusters.crossover))
        try:
            found = power_of(clusters, self.quantity, clusters.transition)
        except DeclinedError:
            is_reached = clusters.largest >= limit and clusters.largest == raw["s"][-1]
            return Demand(math.inf, 2 * int(clusters.largest) if is_reached else limit)
        power, tail = found.exponent, law_of(self.model).tail
        # These are θ + 1 and D_f.
        estimate = (1 - tail) / power if self.quantity == "time" else 2 / power
        shortfall = float(error(estimate)) / self.tolerance
        return Demand(shortfall, limit if shortfall > 1 else 0)

    def price(self) -> float:
        """Return the nominal seconds that its clusters are likely to take."""
        limit = self._size_limit(_CROSSOVER_AT_SHORT_REACH * self.model.space.reach() ** 2)
        count = _CLUSTERS_AT_USUAL_ERROR * (USUAL_TOLERANCE / self.tolerance) ** 2
        return prices.sized_clusters(self.model, count, limit)
