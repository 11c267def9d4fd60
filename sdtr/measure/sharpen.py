"""A search for w_c that goes on, where its error would be much of another's."""

from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import CriticalPoint, Search
from sdtr.measure.search import search_plan
from sdtr.measure.units import two_digits
from sdtr.model import Model


def continue_search(
    model: Model, near: CriticalPoint, error: float, budget: float, seed: int
) -> Plan[CriticalPoint]:
    """Go on with a search that has converged, until w_c has this error."""
    if near.status != "converged" or near.w_c_se is None or near.w_c_se <= error:
        return near
    search = Search(tolerance=two_digits(error), budget=budget, seed=seed)
    sharper, _ = yield from search_plan(model, search)
    return sharper if sharper.w_c_se and sharper.w_c_se < near.w_c_se else near
