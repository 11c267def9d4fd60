"""The parameter that drives a model through its transition, and the coordinate x that stands for
it in searches and fits. Spreading responds about equally to a step in x at any value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdtr.model.parameters import Model


@dataclass(frozen=True)
class EmissionRate:
    """The rate w, with x = ln p for the chance p that a T cell emits. So x = 0 is w = ∞."""

    model: Model
    highest = -1e-3

    @property
    def _other_exits(self) -> float:
        return self.model.w_ts + self.model.w_tr

    def x_of(self, value: Any) -> Any:
        """Return the coordinate of one value, or of an array of them."""
        return -np.log1p(self._other_exits / value)

    def value_at(self, x: float) -> float:
        return self._other_exits / math.expm1(-x)

    def model_at(self, x: float) -> Model:
        return self.model.replace(w=self.value_at(x))

    def rate_per_x(self, w: Any) -> Any:
        """Return dw/dx."""
        return w * (1 + w / self._other_exits)

    def distance(self, w: Any, w_c: Any) -> Any:
        """Return |p/p_c - 1|, the distance in which power laws have the smallest corrections."""
        return abs(np.expm1(self.x_of(w) - self.x_of(w_c)))

    def at_distance(self, w_c: float, distance: float) -> float:
        """Return the w at which p = p_c (1 + distance)."""
        chance = self.model.replace(w=w_c).emission_chance * (1 + distance)
        return self._other_exits * chance / (1 - chance)
