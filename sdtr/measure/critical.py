"""The search for w_c as a measurement: its result, and the data behind it."""

import xarray as xr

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
