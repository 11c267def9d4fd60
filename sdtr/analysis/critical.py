"""w_c of one point, beside both mean-field theories."""

import math

import xarray as xr

from sdtr.analysis.protocol import Analysis
from sdtr.analysis.removal import Removals
from sdtr.analysis.resampling import as_replicas
from sdtr.analysis.sizes import Losses
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import Threshold, check_model
from sdtr.model import Model
from sdtr.schema import Count, Settings
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold

ESTIMATES = ("w_c",)
FEWEST_RATES = 2


class Fit(Settings):
    smallest_size: Count | None = None  # of a fit to cluster sizes; by default, from the data


def _text(point: xr.Dataset, name: str) -> str:
    return str(point[name].item()) if name in point else ""


def _threshold(point: xr.Dataset, model: Model, fit: Fit) -> Threshold:
    check_model(model)
    status, message = _text(point, "search_status"), _text(point, "search_message")
    if status and not _text(point, "search_method"):
        raise DeclinedError("no_transition" if status == "no_transition" else "unresolved", message)
    if _text(point, "search_method") == "cluster_sizes":
        losses = Losses.of(point, model)
        chosen = losses.fit(fit.smallest_size) if fit.smallest_size else losses.best_fit()
        return losses.threshold(chosen)
    if point.sizes.get("w", 0) < FEWEST_RATES:
        raise DeclinedError(
            "misses_w_c", "w_c needs ensembles on both sides of it: add values of w"
        )
    return Removals.of(point, model).locate()


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> xr.Dataset:
    theories = {"w_c_simple": simple_threshold(model), "w_c_diffusive": diffusive_threshold(model)}
    known = xr.Dataset({name: math.nan if w is None else w for name, w in theories.items()})
    try:
        found = _threshold(point, model, fit)
    except DeclinedError as reason:
        raise DeclinedError(reason.status, reason.message, known) from None
    status, message = "converged", found.message
    if _text(point, "search_status") == "unresolved":
        status, message = "unresolved", _text(point, "search_message")
    return known.assign(
        w_c=found.w_c, w_c_se=found.w_c_se, method=found.method, status=status, message=message
    )


def located(
    point: xr.Dataset, model: Model, w_c: float | None = None, w_c_se: float = 0.0
) -> xr.DataArray:
    """Replicas of w_c for another analysis: the user's value, else that of the search which placed
    the point, else what the point's own curves give."""
    if w_c is not None:
        return as_replicas(w_c, w_c_se)
    if "search_w_c" in point and math.isfinite(point["search_w_c"]):
        return as_replicas(float(point["search_w_c"]), float(point["search_w_c_se"]))
    try:
        found = _threshold(point, model, Fit())
    except DeclinedError as reason:
        if reason.status == "no_transition":
            raise
        message = f"{reason.message}. If you know w_c, give it as the setting w_c"
        raise DeclinedError("misses_w_c", message) from None
    return as_replicas(found.w_c, found.w_c_se)


ANALYSIS = Analysis("critical", Fit, estimate, ESTIMATES, fewest_rates=FEWEST_RATES)
