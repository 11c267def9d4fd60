"""The ensembles of one analysis, placed around the transition of each point of a grid."""

from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr
from pydantic import SerializeAsAny, model_validator

from sdtr.analysis.points import ENDING_AXES, stack
from sdtr.analysis.status import DeclinedError, failure_message, is_machine_failure
from sdtr.analysis.threshold import check_model
from sdtr.execution.plans import Plan
from sdtr.measure import critical, fractal, line_end, prices, spreading, subcritical, velocity
from sdtr.measure.critical_point import CriticalPoint, Search
from sdtr.measure.ensembles import model_attributes
from sdtr.measure.grid import Grid, model_to_search
from sdtr.measure.prices import Price
from sdtr.measure.search_price import price_of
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

    @cached_property
    def search(self) -> Search:
        return Search.asked_by(self.placement, self.seed)

    def _model(self, parameters: dict[str, Any]) -> Model:
        return model_to_search(parameters, self.search.vary, self.search.between)

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        if (name := self.search.vary) in self.grid:
            raise ValueError(
                f"the search varies {name}, so it cannot be an axis: remove it from the grid"
            )
        return self

    @property
    def _end_axis(self) -> str | None:
        if self.search.vary != "w" or not getattr(self.placement, "line_end", False):
            return None
        return next((name for name in ENDING_AXES if len(self.grid.get(name, ())) > 1), None)

    @cached_property
    def ends(self) -> list[tuple[Model, Search]]:
        """Return a search for the end of each line of w_c, which starts from its first point."""
        if not (axis := self._end_axis):
            return []
        positions = np.arange(len(self.models)).reshape(self.shape)
        firsts = positions.take(0, list(self.axes).index(axis)).flat
        search = line_end.end_search(self.search, axis)
        return [(line_end.with_certain_emission(self.models[i]), search) for i in firsts]

    def identity(self) -> dict[str, Any]:
        """Return a description that is equal for two surveys exactly when their datasets are."""
        unused = {"w": 1} if self.search.vary == "w" else {}
        models = [model.replace(**unused).identity() for model in self.models]
        return self.model_dump(mode="json", exclude={"model"}) | {"models": models}

    def searches(self) -> list[tuple[Model, Search]]:
        return [*((model, self.search) for model in self.models), *self.ends]

    def price(self) -> Price:
        searches = (price_of(*each) for each in self.searches())
        return Price.of_all([*searches, Price(sum(map(self.placed_seconds, self.models)))])

    def placed_seconds(self, model: Model) -> float:
        """Return the rough cost of one point's ensembles after its search."""
        placer = PLACERS.get(self.analysis)
        try:
            check_model(model.replace(w=1))
        except DeclinedError:  # it will have no w_c to place them around
            return 0.0
        return placer.price(model, self.placement) if placer else 0.0

    def point_plans(self) -> list[Plan[xr.Dataset]]:
        return [self._point(model) for model in self.models]

    def plans(self) -> list[Plan[xr.Dataset]]:
        """Return one for each of `searches`: the points, and then the ends."""
        return [*self.point_plans(), *(line_end.plan(*each) for each in self.ends)]

    def plan(self) -> Plan[xr.Dataset]:
        found = yield self.plans()
        dataset, ends = self.dataset(found[: len(self.models)]), found[len(self.models) :]
        if ends:
            others = {name: axis for name, axis in self.axes.items() if name != self._end_axis}
            dataset.update(stack(ends, others))
        return dataset

    def dataset(self, points: list[xr.Dataset]) -> xr.Dataset:
        """Return the raw dataset of what `point_plans` give."""
        attributes = model_attributes(self.models[0]) | software_attributes()
        if self.search.vary == "w":
            del attributes["w"]
        else:
            attributes["varied"] = self.search.vary
        attributes |= {"placed_for": self.analysis, "seed": self.seed}
        attributes["placement"] = self.placement.model_dump_json(exclude_none=True)
        return self.described(stack(points, self.axes), attributes)

    def _point(self, model: Model) -> Plan[xr.Dataset]:
        """Plan one point. If it cannot be measured it says why, and does not stop the others."""
        try:
            with plain_errors():
                near, searched = yield from critical.plan(model, self.search)
                if self.analysis == "critical":
                    return searched
                if near.w_c is None:
                    return xr.Dataset({"unplaced": near.status, "unplaced_why": near.message})
                place = PLACERS[self.analysis].plan
                return (yield from place(model, near, self.placement, self.seed))
        except Exception as error:
            if is_machine_failure(error):
                raise
            return xr.Dataset({"unplaced": "unresolved", "unplaced_why": failure_message(error)})


class SweepBelowThreshold(Sweep):
    """A sweep at a fraction of its first point's w_c, or at the model's w if there is none."""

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
