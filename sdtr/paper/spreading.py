"""Local slopes, w_c by least curvature, and the spreading exponents: Fig. 8."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from sdtr.analysis.slopes import at_critical, extrapolate, least_curvature, local_slopes
from sdtr.execution.plans import Plan
from sdtr.measure.ensembles import replicas_of
from sdtr.measure.probe import rounded
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.costs import critical_seconds
from sdtr.paper.settings import Sample
from sdtr.paper.shared import along, ensembles_of, located, prefixed, with_errors
from sdtr.schema import Count, Number, Positive, Settings
from sdtr.theory import exponents

_ESTIMATES = {
    "w_c": ("w_c by least curvature", None),
    "theta": ("θ", exponents.THETA),
    "delta": ("δ", exponents.DELTA),
    "z_sp": ("z_sp", exponents.Z_SP),
}


class Spreading(Settings):
    t_max: Positive
    realizations: Sample
    points: Annotated[Count, Field(ge=2, le=101)]
    spacing: Annotated[Number, Field(gt=0, lt=1)]  # between values of w, as a fraction of w_c
    window: Annotated[Number, Field(ge=1.2, le=10)]
    t_min: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.t_max < 2 * self.window * self.t_min:
            raise ValueError("t_max must be at least 2 * window * t_min, to leave slopes to fit")
        if self.spacing * (self.points - 1) >= 1:
            raise ValueError("spacing * (points - 1) must be below 1: lower spacing")
        return self


def curves_around(model: Model, near: float, settings: Spreading, seed: int) -> Plan[xr.Dataset]:
    """`near` only places the values of w; the estimates rest on the new ensembles alone."""
    step = rounded(settings.spacing * near, settings.spacing * near / 10)
    offsets = [index - (settings.points - 1) / 2 for index in range(settings.points)]
    rates = [rounded(near + offset * step, step / 10) for offset in offsets]
    models = [model.replace(w=w) for w in rates]
    ensembles = yield from ensembles_of(
        models, settings.realizations, t_max=settings.t_max, seed=seed
    )
    curves: xr.Dataset = along("w", rates, [replicas_of(ensemble) for ensemble in ensembles])
    return curves


def analyse(
    curves: xr.Dataset, window: float, t_min: float, w_c: xr.DataArray | None = None
) -> xr.Dataset:
    """From replicas of P, n and R² over (w, t); w_c by least curvature unless it is given."""
    slopes = {
        "theta": local_slopes(curves["n_transformed"], window, t_min),
        "delta": -local_slopes(curves["survival"], window, t_min),
        "z_sp": local_slopes(curves["r2"], window, t_min),
    }
    w_c = least_curvature(slopes["theta"]) if w_c is None else w_c
    limits = {name: extrapolate(at_critical(slope, w_c)) for name, slope in slopes.items()}
    return xr.Dataset(
        with_errors(
            w_c=w_c,
            scaling_residual=limits["theta"] - (limits["z_sp"] - 2 * limits["delta"] - 1),
            **limits,
            **{f"local_{name}": slope for name, slope in slopes.items()},
        )
        | {"w_c_replicas": w_c}
    )


def plan(settings: Spreading, context: Context) -> Plan[xr.Dataset]:
    near, _ = located(context.upstream["critical_points"].sel(point="base"))
    curves = yield from curves_around(Model(), near, settings, context.seed)
    # Corrections to scaling bias the fit the more, the earlier it starts: count the drift as error.
    late, early = (analyse(curves, settings.window, settings.t_min / n) for n in (1, 2))
    for name in _ESTIMATES:
        late[f"{name}_statistical_se"] = late[f"{name}_se"]
        late[f"{name}_se"] = np.hypot(late[f"{name}_se"], late[name] - early[name])
    widening = late["w_c_se"] / late["w_c_statistical_se"]
    late["w_c_replicas"] = late["w_c"] + widening * (late["w_c_replicas"] - late["w_c"])
    names = [name + suffix for name in _ESTIMATES for suffix in ("", "_se")]
    return late.merge(prefixed("early_", early[names]))


def exponent_quantities(
    dataset: xr.Dataset, prefix: str = "", case: str = ""
) -> Iterator[Quantity]:
    relation = {"scaling_residual": ("θ − (z_sp − 2δ − 1)", 0.0)}
    for name, (label, theory) in (_ESTIMATES | relation).items():
        yield measured(dataset, name, label + case, theory, id=prefix + name)


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    yield from exponent_quantities(dataset)
    for name, (label, theory) in _ESTIMATES.items():
        yield measured(dataset, f"early_{name}", f"{label}, fit started twice as early", theory)


def rough_seconds(settings: Spreading) -> float:
    return critical_seconds(settings.t_max, settings.points * settings.realizations)


STUDY = Study(Spreading, plan, quantities, rough_seconds, needs=("critical_points",))
