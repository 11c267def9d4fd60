"""The critical points that the paper names, and its phase diagrams: Figs. 6 and 7."""

import math
from typing import Any, Literal

import xarray as xr
from pydantic import Field

from sdtr.analysis.points import stack
from sdtr.measure.grid import Halved
from sdtr.measure.settings import PositiveAxis, Precision, RelativeTolerance
from sdtr.paper.published import published
from sdtr.paper.studies.study import Part, Raw, Setup, Study, prefixed, thresholds

_Name = Literal["base", "D0.1", "D0.3", "uniform", "second_set"]


class CriticalPoints(Precision):
    # Relative tolerances of single points, such as those on whose w_c exponents rest.
    tighter: dict[_Name, RelativeTolerance] = Field(default_factory=dict)

    def precision(self, point: str) -> Precision:
        tighter: dict[Any, float] = self.tighter
        tolerance = min(self.relative_tolerance, tighter.get(point, 1.0))
        return Precision(relative_tolerance=tolerance, budget=self.budget)


class PhaseDiagrams(Precision):
    D: PositiveAxis
    mu: PositiveAxis


def named_changes() -> dict[str, dict[str, Any]]:
    """Return the paper's parameter sets, as changes to the base."""
    return {
        "base": {},
        "D0.1": {"D": 0.1},
        "D0.3": {"D": 0.3},
        "uniform": {"D": math.inf, "mask": None, "tile": False},
        "second_set": published().parameters["second_set"],
    }


def _named_parts(settings: CriticalPoints, setup: Setup) -> dict[str, Part]:
    points = named_changes()
    if setup.model.space.has_depth:  # with six neighbours the stated step is unstable
        points["second_set"] = points["second_set"] | {"dt": Halved(points["second_set"]["dt"])}
    return {
        name: setup.survey("critical", setup.precision(name), **changes)
        for name, changes in points.items()
    }


def _named_points(raw: Raw, settings: CriticalPoints, setup: Setup) -> xr.Dataset:
    names = list(named_changes())
    return stack([thresholds(raw[name]) for name in names], {"point": names})


def _diagram_parts(settings: PhaseDiagrams, setup: Setup) -> dict[str, Part]:
    axes = {"D": settings.D, "mu": settings.mu}
    return {axis: setup.survey("critical", settings, grid={axis: axes[axis]}) for axis in axes}


def _diagrams(raw: Raw, settings: PhaseDiagrams, setup: Setup) -> xr.Dataset:
    return xr.merge([prefixed(f"{axis}_", thresholds(raw[axis])) for axis in ("D", "mu")])


CRITICAL_POINTS = Study(CriticalPoints, _named_parts, _named_points)
PHASE_DIAGRAMS = Study(PhaseDiagrams, _diagram_parts, _diagrams)
