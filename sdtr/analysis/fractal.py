"""The fractal dimension of critical clusters."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sdtr.analysis.critical import located
from sdtr.analysis.curves import total_replicas
from sdtr.analysis.fits import regress
from sdtr.analysis.resampling import value, with_errors
from sdtr.analysis.slopes import at_critical
from sdtr.model import Model
from sdtr.schema import Count, NonNegative, Positive, Settings
from sdtr.theory import exponents

ESTIMATES = ("fractal_dimension", "fractal_dimension_plain", "gyration_slope")
FEWEST_RATES = 1
NEEDS_OUTCOMES = True


class Fit(Settings):
    smallest_size: Count | None = None
    w_c: Positive | None = None
    w_c_se: NonNegative = 0.0


_BINS = 12
_SHOWN = 1000
Floats = NDArray[np.float64]


def _binned(clusters: dict[str, Floats], chosen: NDArray[np.bool_], edges: Floats) -> xr.Dataset:
    """Mean ln n and ln R_g in bins of size."""
    size, radius = clusters["size"], clusters["radius_of_gyration"]
    bins = np.where(chosen & (radius > 0), np.digitize(size, edges) - 1, -1)

    def totals(values: Floats) -> xr.DataArray:
        return xr.concat(
            [total_replicas(np.where(bins == b, values, 0)) for b in range(_BINS)], "bin"
        )

    count = totals(np.ones_like(size))
    with np.errstate(divide="ignore"):
        sums = {"log_size": totals(np.log(size)), "log_radius": totals(np.log(radius))}
    return xr.Dataset(
        {name: total / count.clip(min=1) for name, total in sums.items()} | {"count": count}
    )


def _radius_exponent(bins: xr.Dataset, w_c: xr.DataArray, corrected: bool) -> xr.DataArray:
    terms = [bins["log_size"]]
    if corrected:
        terms.append(xr.apply_ufunc(np.exp, -exponents.OMEGA * bins["log_size"]))
    return at_critical(regress(bins["log_radius"], terms, "bin", bins["count"])[1], w_c)


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> xr.Dataset:
    names, smallest = ("size", "radius_of_gyration", "active"), fit.smallest_size or 50
    sides = [{n: point[n].sel(w=w).values.astype(float) for n in names} for w in point.w]
    size, growing = (np.concatenate([side[name] for side in sides]) for name in ("size", "active"))
    complete_below = np.quantile(size[growing > 0], 0.01) if growing.any() else size.max()

    def bins_up_to(largest: float, only_finished: bool) -> xr.Dataset:
        edges = np.geomspace(smallest, max(largest + 1, 2 * smallest), _BINS + 1)
        parts = [
            _binned(side, (side["active"] == 0) | (not only_finished), edges) for side in sides
        ]
        return xr.concat(parts, "w").assign_coords(w=point.w)

    w_c = located(point, model, fit.w_c, fit.w_c_se)
    every, finished = bins_up_to(size.max(), False), bins_up_to(complete_below, True)
    plain = _radius_exponent(every, w_c, corrected=False)
    count = finished["count"]
    pooled = (finished[["log_size", "log_radius"]] * count).sum("w") / count.sum("w")
    shown = {n: ("cluster", np.concatenate([s[n][: _SHOWN // 2] for s in sides])) for n in names}
    return xr.Dataset(
        with_errors(
            fractal_dimension=1 / _radius_exponent(finished, w_c, corrected=True),
            fractal_dimension_plain=1 / plain,
            gyration_slope=plain,
            log_radius=pooled["log_radius"],
        )
        | {"log_size": value(pooled["log_size"])}
        | shown
    )
