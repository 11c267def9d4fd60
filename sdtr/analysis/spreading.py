"""w_c by least curvature, and the exponents of spreading from a single cell."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analysis.critical import located
from sdtr.analysis.fits import regress
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.resampling import value, with_errors
from sdtr.analysis.slopes import at_critical, curvature, extrapolate, least_curvature, local_slopes
from sdtr.analysis.status import DeclinedError
from sdtr.model import Model
from sdtr.schema import NonNegative, Number, Positive, Settings

_EXPONENTS = ("theta", "delta", "z_sp")
ESTIMATES = (
    "w_c",
    "exponents_w_c",
    "nu_parallel",
    "scaling_residual",
    "early_w_c",
    *(prefix + name for prefix in ("", "early_", "free_") for name in _EXPONENTS),
)
FEWEST_RATES = 2
NEEDS_OUTCOMES = False


class Fit(Settings):
    window: Annotated[Number, Field(ge=1.2, le=10)] = 2.0
    t_min: Positive | None = None
    curvature: bool = True  # if not, `w_c` is the given or the searched one
    w_c: Positive | None = None
    w_c_se: NonNegative = 0.0


def _slopes(curves: xr.Dataset, window: float, t_min: float) -> dict[str, xr.DataArray]:
    return {
        "theta": local_slopes(curves["n_transformed"], window, t_min),
        "delta": -local_slopes(curves["survival"], window, t_min),
        "z_sp": local_slopes(curves["r2"], window, t_min),
    }


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> xr.Dataset:
    curves = curve_replicas(point)
    t_min = fit.t_min or float(point.t[-1]) / 10
    if point.t[-1] < 2 * fit.window * t_min:
        raise DeclinedError("too_little_data", "t_max must be at least 2 * window * t_min")
    slopes, early = (_slopes(curves, fit.window, t_min / n) for n in (1, 2))
    given = fit.w_c is not None or "search_w_c" in point or not fit.curvature
    free = least_curvature(slopes["theta"])
    w_c = located(point, model, fit.w_c, fit.w_c_se) if given else free
    free = free if fit.curvature else w_c
    found = {"w_c": free, "exponents_w_c": w_c, "early_w_c": least_curvature(early["theta"])}
    inverse = xr.DataArray(line := np.linspace(0, 1 / t_min, 41), {"inverse_t": line})
    for name, slope in slopes.items():
        critical = at_critical(slope, w_c)
        limit, lean = regress(critical, [1 / critical.t], "t")
        found |= {
            name: limit,
            f"local_{name}": slope,
            f"critical_{name}": critical,
            f"fitted_{name}": limit + lean * inverse,
            f"free_{name}": extrapolate(at_critical(slope, free)),
            f"early_{name}": extrapolate(at_critical(early[name], w_c)),
        }
    found["scaling_residual"] = found["theta"] - (found["z_sp"] - 2 * found["delta"] - 1)
    found["curvature"] = curvature(slopes["theta"])
    level, lean = regress(found["curvature"], [point.w - value(free)], "w")
    found["fitted_curvature"] = level + lean * (point.w - value(free))
    result = xr.Dataset(with_errors(**found) | {"w_c_replicas": free})
    result["exponents_at"] = "the search's w_c" if given else "the w_c of least curvature"
    return result.assign({f"{n}_statistical_se": result[f"{n}_se"] for n in ("w_c", *_EXPONENTS)})
