"""The fractal dimension of critical clusters: Fig. 9."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sdtr.analysis.curves import outcomes, total_replicas
from sdtr.analysis.fits import regress
from sdtr.analysis.resampling import value
from sdtr.analysis.slopes import at_critical
from sdtr.execution.plans import Plan
from sdtr.measure.probe import rounded
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.costs import critical_seconds
from sdtr.paper.settings import Sample
from sdtr.paper.shared import along, clusters_at, located, with_errors
from sdtr.schema import Count, Positive, Settings
from sdtr.theory import exponents

_BINS = 12
_SHOWN = 1000
Floats = NDArray[np.float64]


class Fractal(Settings):
    t_max: Positive
    realizations: Sample  # on each side of w_c
    smallest_size: Count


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


def plan(settings: Fractal, context: Context) -> Plan[xr.Dataset]:
    # Either side of the search's w_c, so that the error of w_c can be carried to the result.
    near, spread = located(context.upstream["critical_points"].sel(point="base"))
    rates = [rounded(near + side * 3 * spread, spread / 2) for side in (-1, 1)]
    ensembles = yield from clusters_at(rates, settings.realizations, settings.t_max, context.seed)
    sides = [outcomes(ensemble.tally) for ensemble in ensembles]
    size, growing = (np.concatenate([side[name] for side in sides]) for name in ("size", "active"))
    # Below this size nearly every cluster has stopped, so stopping selects no shape.
    complete_below = np.quantile(size[growing > 0], 0.01) if growing.any() else size.max()

    def bins_up_to(largest: float, only_finished: bool) -> xr.Dataset:
        edges = np.geomspace(
            settings.smallest_size, max(largest + 1, 2 * settings.smallest_size), _BINS + 1
        )
        chosen = [(side["active"] == 0) | (not only_finished) for side in sides]
        binned: xr.Dataset = along(
            "w", rates, [_binned(*pair, edges) for pair in zip(sides, chosen, strict=True)]
        )
        return binned

    w_c = context.upstream["spreading"]["w_c_replicas"]
    every, finished = bins_up_to(size.max(), False), bins_up_to(complete_below, True)
    plain = _radius_exponent(every, w_c, corrected=False)
    pooled = (finished[["log_size", "log_radius"]] * finished["count"]).sum("w") / finished[
        "count"
    ].sum("w")
    shown = {
        name: ("cluster", np.concatenate([side[name][: _SHOWN // 2] for side in sides]))
        for name in ("size", "radius_of_gyration", "active")
    }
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


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    theory = exponents.FRACTAL_DIMENSION
    yield measured(
        dataset, "fractal_dimension", "D_f, finished clusters, with the leading correction", theory
    )
    yield measured(
        dataset,
        "fractal_dimension_plain",
        "D_f, straight line through all clusters (the paper's estimator)",
        theory,
        quoted_as="fractal_dimension",
    )
    yield measured(
        dataset,
        "gyration_slope",
        "slope of ln R_g against ln n (the paper's estimator)",
        1 / theory,
    )


STUDY = Study(
    Fractal,
    plan,
    quantities,
    lambda settings: critical_seconds(settings.t_max, 2 * settings.realizations),
    needs=("critical_points", "spreading"),
)
