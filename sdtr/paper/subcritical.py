"""Lifetime, size and radius of the clusters below the transition: Fig. 10."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from sdtr.analysis.curves import outcomes, total_replicas
from sdtr.analysis.fits import log, regress
from sdtr.analysis.resampling import error, value
from sdtr.errors import SdtrError
from sdtr.execution.plans import Ensemble, Plan
from sdtr.measure.probe import WORK_PER_SECOND, rounded
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.settings import Fractions, Sample
from sdtr.paper.shared import along, clusters_at, located, with_errors
from sdtr.schema import Positive, Settings
from sdtr.theory.exponents import BETA, GAMMA, NU, NU_PARALLEL


class Subcritical(Settings):
    distances: Fractions  # (w_c - w) / w_c
    effective_from: Positive  # the paper's estimator uses the distances from this one up
    realizations: Sample
    t_max: Positive  # every realization must have ended by then

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.distances) < 4 or self.distances[-2] < self.effective_from:
            raise ValueError("give at least four distances, two of them effective_from or more")
        return self


def _emission_chance(w: xr.DataArray) -> xr.DataArray:
    """p = w / (w + w_ts + w_tr) at the base rates: percolation's own control parameter."""
    base = Model()
    return w / (w + base.w_ts + base.w_tr)


def _means(ensemble: Ensemble) -> xr.Dataset:
    each = outcomes(ensemble.tally)
    if each["active"].any():
        raise SdtrError(
            f"subcritical: clusters at w={ensemble.experiment.model.w:g} outlive t_max, which "
            "would bias the means: raise t_max or the smallest of the distances"
        )
    count = total_replicas(np.ones(ensemble.count))
    size, radius = each["size"], each["radius_of_gyration"]
    return xr.Dataset(
        {
            "lifetime": total_replicas(each["lifetime"]) / count,
            "size": total_replicas(size) / count,
            "radius": total_replicas(radius) / count,
            "weighted_radius": (total_replicas(size * radius**2) / total_replicas(size)) ** 0.5,
        }
    )


def plan(settings: Subcritical, context: Context) -> Plan[xr.Dataset]:
    near, _ = located(context.upstream["critical_points"].sel(point="base"))
    rates = [
        rounded(near * (1 - distance), near * distance / 20) for distance in settings.distances
    ]
    ensembles = yield from clusters_at(rates, settings.realizations, settings.t_max, context.seed)
    means = along("w", rates, [_means(ensemble) for ensemble in ensembles])
    w_c = context.upstream["spreading"]["w_c_replicas"]
    gap, reduced = w_c - means.w, 1 - _emission_chance(means.w) / _emission_chance(w_c)
    is_far = xr.DataArray(np.array(settings.distances) >= settings.effective_from, {"w": rates})
    results = {"gap": gap, "reduced": reduced}
    for name, mean in means.items():
        weights = (value(mean) / error(mean)) ** 2
        level, slope = regress(log(mean).sel(w=is_far), [log(gap).sel(w=is_far)], "w")
        asymptotic = regress(log(mean), [log(reduced), reduced], "w", weights)[1]
        results |= {
            f"{name}": mean,
            f"{name}_level": level,
            f"{name}_effective": -slope,
            f"{name}_exponent": -asymptotic,
        }
    return xr.Dataset(with_errors(**results) | {"in_effective_fit": is_far})


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for name in ("lifetime", "size", "radius"):
        label = f"slope of mean {name} against w_c − w (the paper's estimator)"
        yield measured(dataset, f"{name}_effective", label)
    for name, label, theory in (
        ("lifetime", "ν∥ − β, from the mean lifetime", NU_PARALLEL - BETA),
        ("size", "γ, from the mean size", GAMMA),
        ("radius", "ν − β, from the mean radius", NU - BETA),
        ("weighted_radius", "ν, from the size-weighted radius", NU),
    ):
        yield measured(dataset, f"{name}_exponent", f"{label}, asymptotic", theory)


def _rough_seconds(settings: Subcritical) -> float:
    conversions = sum(3 * distance**-GAMMA for distance in settings.distances)
    return float(settings.realizations * conversions / WORK_PER_SECOND)


STUDY = Study(Subcritical, plan, quantities, _rough_seconds, needs=("critical_points", "spreading"))
