"""The design that `subcritical` and `velocity` share: divide the work among distances from w_c."""

import math
from collections.abc import Sequence

from pydantic import Field

from sdtr.engines.tally import GROUPS
from sdtr.execution.plans import Plan
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.schema import Positive
from sdtr.sweeps.grid import Sample
from sdtr.threshold.base import CriticalPoint, Precision
from sdtr.threshold.search import continue_search

_MOST_SHARPER = 4  # than the first search, so that one tiny distance cannot spend the budget
_MOST_OVER_NEAREST = 12  # realizations at a cheap distance, over those at the dearest


class OffCritical(Precision):
    """The settings that `subcritical` and `velocity` share."""

    effort: Positive = Field(
        1.0,
        description="A factor on the work, which is shared between the distances and the search. "
        "Errors fall as its square root.",
    )
    realizations: Sample | None = Field(
        None, description="One number for every w, in place of `effort`. The search does not go on."
    )

    def counts(self, costs: Sequence[float], at_dearest: float) -> list[int]:
        """Return the realizations at distances where one has these costs. For a given error the
        whole is cheapest if they go as the inverse square root of the cost."""
        if self.realizations:
            return [self.realizations for _ in costs]
        ratios = (min(math.sqrt(max(costs) / cost), _MOST_OVER_NEAREST) for cost in costs)
        return [GROUPS * max(2, round(self.effort * at_dearest * each / GROUPS)) for each in ratios]

    def sharpened(
        self, model: Model, near: CriticalPoint, error_of_ln_p: float, seed: int
    ) -> Plan[CriticalPoint]:
        """Go on with the search to this error, or to a smaller one for a greater effort."""
        if self.realizations:
            return near
        wanted = EmissionRate(model).rate_per_x(near.w_c) * error_of_ln_p
        error = max(wanted, (near.w_c_se or 0) / _MOST_SHARPER) / math.sqrt(self.effort)
        return (yield from continue_search(model, near, error, self.budget, seed))
