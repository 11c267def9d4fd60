"""The ensembles of one analysis, placed around the w_c of each point of a grid."""

from typing import Any, Protocol

import xarray as xr
from pydantic import SerializeAsAny

from sdtr.analysis.points import stack
from sdtr.analysis.status import DeclinedError, unforeseen
from sdtr.analysis.threshold import check_model
from sdtr.errors import InputError, LimitError
from sdtr.execution.plans import Plan
from sdtr.measure import critical, fractal, prices, spreading, subcritical, velocity
from sdtr.measure.critical_point import CriticalPoint, search_variables
from sdtr.measure.ensembles import model_attributes
from sdtr.measure.grid import Grid
from sdtr.measure.prices import Price
from sdtr.measure.search import Search
from sdtr.measure.settings import Fraction, Precision
from sdtr.measure.sweep import Sweep
from sdtr.model import Model
from sdtr.schema import plain_errors
from sdtr.store.datasets import software_attributes


class Placer(Protocol):
    """A module that places one analysis's ensembles around a w_c that has been found."""

    @property
    def Placement(self) -> type[Precision]: ...

    def plan(
        self, model: Model, near: CriticalPoint, placement: Any, seed: int
    ) -> Plan[xr.Dataset]: ...

    def price(self, model: Model, placement: Any) -> float:
        """Return the nominal seconds that `plan` is likely to take."""


# `critical` has none: the search's own ensembles serve it.
PLACERS: dict[str, Placer] = {
    "spreading": spreading,
    "fractal": fractal,
    "subcritical": subcritical,
    "velocity": velocity,
}


def placement_type(analysis: str) -> type[Precision]:
    return PLACERS[analysis].Placement if analysis in PLACERS else critical.Placement


class Survey(Grid):
    analysis: str
    placement: SerializeAsAny[Precision]

    @property
    def search(self) -> Search:
        precision = self.placement.model_dump(include=set(Precision.model_fields))
        return Search(seed=self.seed, **precision)

    def identity(self) -> dict[str, Any]:
        """Equal for two surveys exactly when their datasets are."""
        models = [model.replace(w=1).identity() for model in self.models]
        return self.model_dump(mode="json", exclude={"model"}) | {"models": models}

    def price(self) -> Price:
        searches = (prices.search(model, self.search) for model in self.models)
        return Price.of_all([*searches, Price(sum(map(self.placed_seconds, self.models)))])

    def placed_seconds(self, model: Model) -> float:
        """Return the rough cost of one point's ensembles after its search."""
        placer = PLACERS.get(self.analysis)
        try:
            check_model(model.replace(w=1))
        except DeclinedError:  # it will have no w_c to place them around
            return 0.0
        return placer.price(model, self.placement) if placer else 0.0

    def plan(self) -> Plan[xr.Dataset]:
        points = yield [self._point(model) for model in self.models]
        attributes = model_attributes(self.models[0]) | software_attributes()
        del attributes["w"]
        attributes |= {"placed_for": self.analysis, "seed": self.seed}
        attributes["placement"] = self.placement.model_dump_json(exclude_none=True)
        return self.described(stack(points, self.axes), attributes)

    def _point(self, model: Model) -> Plan[xr.Dataset]:
        """A point that cannot be measured says why, and does not stop the others."""
        try:
            with plain_errors():
                near, searched = yield from critical.plan(model, self.search)
                if self.analysis == "critical":
                    return searched
                if near.w_c is None:
                    return xr.Dataset({"unplaced": near.status, "unplaced_why": near.message})
                place = PLACERS[self.analysis].plan
                raw: xr.Dataset = yield from place(model, near, self.placement, self.seed)
        except (InputError, LimitError) as error:
            return xr.Dataset({"unplaced": "unresolved", "unplaced_why": str(error)})
        except Exception as error:
            return xr.Dataset({"unplaced": "unresolved", "unplaced_why": unforeseen(error)})
        # The measurement may have sharpened the search.
        return raw if "search_w_c" in raw else raw.assign(search_variables(near))


class SweepBelowThreshold(Sweep):
    """At a given fraction of the w_c of its first point, or at the model's w if there is none."""

    w_ratio: Fraction
    search: Search

    def price(self) -> Price:
        each = (prices.irradiated_patch(model, self.w_ratio) for model in self.models)
        return Price(self.realizations * sum(each))

    def plan(self) -> Plan[xr.Dataset]:
        near, _ = yield from critical.plan(self.models[0], self.search)
        fields = {name: getattr(self, name) for name in Sweep.model_fields}
        if near.w_c is not None:
            fields["model"] = self.model | {"w": float(f"{self.w_ratio * near.w_c:.2g}")}
        return (yield from Sweep(**fields).plan())
