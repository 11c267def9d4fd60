"""Whether an edge of space, or a limit of time, has shaped the ensembles of a point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sdtr.analysis.status import Doubt
from sdtr.engines.experiment import Experiment
from sdtr.model import Model

# The values of |1 − p/p_c| at which `subcritical` and `velocity` place ensembles by default.
DISTANCES_BELOW = (0.025, 0.035, 0.05, 0.07, 0.1, 0.15, 0.22)
DISTANCES_ABOVE = (0.065, 0.1, 0.14, 0.2, 0.29)
_EXTENT = 2.5  # of the largest clusters, in units of the root mean square distance
_GYRATION_EXTENT = 3.5  # of the clusters of one size, in units of their radius of gyration
_FEWEST_CLUSTERS = 8  # that tell a radius
_TOLERATED_SHARE = 0.01  # of the survivors, that may have reached a lattice's boundary
_SHORTEST_WAIT = 0.5  # as a share of the default


@dataclass(frozen=True)
class Limits:
    felt: Sequence[str] = ()  # by the ensembles that the estimates rest on
    avoided: str = ""  # by leaving ensembles out


def _start(model: Model) -> list[float]:
    return [*map(float, np.mean(model.named_sites or [(0, 0)], axis=0))]


def _room(model: Model) -> float:
    """Return the distance from where the epidemic starts to the box around the mask's cells."""
    if model.mask is None or model.tile:
        return math.inf
    cells, (x, y) = model.mask.cells(), _start(model)
    ys = model.mask.rows // 2 - np.flatnonzero(cells.any(axis=1))
    xs = np.flatnonzero(cells.any(axis=0)) - model.mask.columns // 2
    return float(min(xs.max() - x, x - xs.min(), ys.max() - y, y - ys.min()) + 0.5)


def _spread(point: xr.Dataset, model: Model) -> xr.DataArray:
    """Return how far from their start the clusters that matter have spread."""
    spread = xr.DataArray(0.0)
    if "group_r2" in point and "group_removed" in point:
        last = point[["group_r2", "group_removed"]].isel(t=-1, drop=True).sum("group")
        r2 = last["group_r2"] / last["group_removed"].clip(min=1)
        spread = (r2 - math.hypot(*_start(model)) ** 2).clip(min=0) ** 0.5
    if "radius_of_gyration" in point:
        # Means over finished clusters rest on the largest of them.
        finished = point["radius_of_gyration"].where(point["active"] == 0, 0)
        spread = xr.apply_ufunc(np.fmax, spread, finished.max("realization"))
    return spread


def reaches_the_edge(point: xr.Dataset, model: Model) -> xr.DataArray:
    """Say for each w whether its clusters come near the edge of a mask or a lattice."""
    is_near = xr.zeros_like(point["w"], bool) if "w" in point.dims else xr.DataArray(False)
    if model.mask is not None:
        is_near = is_near | (_EXTENT * _spread(point, model) > _room(model))
    if "reached_boundary" in point:
        alive = point["group_active"].isel(t=-1).sum("group") if "group_active" in point else 0
        is_near = is_near | (point["reached_boundary"] > _TOLERATED_SHARE * alive)
    return is_near


def largest_size_inside(sums: xr.Dataset, model: Model) -> float:
    """Return the size up to which an ensemble's clusters stay clear of the edge of a mask.
    It is infinite if all of them do."""
    reached, gyration = (sums[f"group_{name}"].values.sum(0) for name in ("reached", "gyration"))
    extent = _GYRATION_EXTENT * np.sqrt(gyration / reached.clip(min=1))
    too_large = sums["s"].values[(reached >= _FEWEST_CLUSTERS) & (extent > _room(model))]
    return float(too_large[0] / 2) if too_large.size else math.inf


def _edge_message(point: xr.Dataset, is_near: xr.DataArray, model: Model) -> str:
    edge = "mask" if model.mask else "lattice"
    where = ""
    if not is_near.all():
        rates = ", ".join(f"{w:g}" for w in point["w"].values[is_near.values])
        where = f" at w = {rates}, so those ensembles are left out"
    return f"clusters reach the edge of the {edge}{where}: enlarge it, or lower t_max"


def _short_wait(point: xr.Dataset, model: Model) -> list[str]:
    if "t_wait" not in point.attrs or "t_max" not in point.attrs:
        return []
    fastest = model.replace(w=float(point["w"].max())) if "w" in point.dims else model
    usual = Experiment.model_construct(model=fastest, t_max=point.attrs["t_max"]).waiting_time
    if not usual or (wait := float(point.attrs["t_wait"])) >= _SHORTEST_WAIT * usual:
        return []
    return [f"t_wait = {wait:g} ends realizations that still live: raise it to {usual:.3g}"]


def within_limits(point: xr.Dataset, model: Model) -> tuple[xr.Dataset | None, Limits]:
    """Return the ensembles that behave as in an endless medium, or None if there are none."""
    is_near, felt = reaches_the_edge(point, model), _short_wait(point, model)
    if not is_near.any():
        return point, Limits(felt)
    message = _edge_message(point, is_near, model)
    if is_near.all():
        return None, Limits([message, *felt])
    return point.isel(w=~is_near.values), Limits(felt, message)


def limits_on_own_analysis(point: xr.Dataset, model: Model) -> Limits:
    """Return the limits on a user's own analysis, for which a mask is part of what is measured."""
    felt = _short_wait(point, model)
    if reaches_the_edge(point, model.without_mask()).any():
        felt.append("clusters reach the edge of the lattice: raise L, or leave it out")
    return Limits(felt)


def doubts_about_distance(model: Model, nearest: float, usual: float) -> list[Doubt]:
    """Doubt an asymptotic exponent in a tissue whose signal reaches far. There the crossover from
    mean-field theory comes so late that the `usual` nearest distance in p gives a clear bias."""
    needed = usual / model.space.reach()
    if model.dimension == 2 or model.space.reach() == 1 or nearest <= 2 * needed:
        return []
    reason = (
        "the signal reaches so far that corrections to scaling may exceed the errors: "
        f"start p_distances at {needed:.2g}"
    )
    return [Doubt("unresolved", reason)]
