"""The search for w_c as a measurement: its result, and the data behind it."""

import xarray as xr

from sdtr.engines.cost import WORK_PER_SECOND
from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.search import Search, search_plan
from sdtr.measure.settings import Precision
from sdtr.model import Model


class Placement(Precision):
    """The search places its own ensembles."""


def plan(model: Model, search: Search) -> Plan[tuple[CriticalPoint, xr.Dataset]]:
    """A model that no method can serve ends as "unresolved", so that a grid goes on."""
    point, raw = yield from search_plan(model, search)
    return point, raw.assign(
        search_status=point.status,
        search_message=point.message,
        search_method=point.method,
        search_events=point.events,
    )


def rough_seconds(model: Model, placement: Precision) -> float:
    """A relative error ε takes some 170/ε² conversions; the least grows with the signal's area."""
    variance = max(placement.relative_tolerance, 1e-9) ** 2
    area = 0.0 if model.uniform_signal or not model.decay else model.D / model.decay
    work = (170 / variance + 6e5 + 2.5e5 * area) * (1 + area / 40)  # long walks cost more
    if model.power != 1:  # on the lattice
        work = 1e8 + 2e5 / variance
    return min(placement.budget, work / WORK_PER_SECOND)
