"""What the clusters of the search add to the `spreading` and `fractal` analyses."""

from contextlib import suppress

import xarray as xr

from sdtr.analysis.critical_clusters import CriticalClusters
from sdtr.analysis.results import Results
from sdtr.analysis.size_exponents import (
    in_space,
    in_time,
    power_of,
    require_near,
    response_exponent,
)
from sdtr.analysis.status import DeclinedError


def _coordinate(clusters: CriticalClusters, w_c: xr.DataArray) -> xr.DataArray:
    require_near(clusters, x := clusters.losses.control.x_of(w_c))
    return xr.DataArray(x)


def add_dimension(found: Results, clusters: CriticalClusters, w_c: xr.DataArray) -> None:
    """Add D_f, and the local values over `s` that it is the limit of."""
    gyration = power_of(clusters, "gyration", _coordinate(clusters, w_c))
    found.add("sizes_fractal_dimension", 2 / gyration.exponent, gyration.goodness)
    found.replicas["sizes_local_dimension"] = 2 / gyration.local
    found.replicas["sizes_fitted_dimension"] = 2 / gyration.fitted


def add_spreading(
    found: Results, clusters: CriticalClusters, w_c: xr.DataArray, assumes_tail: bool
) -> None:
    """Add the exponents at w_c. If that does not assume τ, neither do they."""
    x = _coordinate(clusters, w_c)
    gyration, time = power_of(clusters, "gyration", x), power_of(clusters, "time", x)
    tail = clusters.law.tail if assumes_tail else clusters.tail_at(x)
    both = gyration.goodness + time.goodness
    for name, replicas in in_time(gyration.exponent, time.exponent, tail).items():
        found.add(f"sizes_{name}", replicas, both if name == "z_sp" else time.goodness)
    shape = in_space(gyration.exponent, time.exponent)
    found.add("fractal_dimension", shape["fractal_dimension"], gyration.goodness)
    found.add("d_min", shape["d_min"], both)
    for name, power in (("gyration", gyration), ("time", time)):
        found.replicas[f"local_{name}_power"] = power.local
        found.replicas[f"fitted_{name}_power"] = power.fitted
        found.replicas[f"{name}_power"] = power.exponent
    with suppress(DeclinedError):
        sigma, goodness = response_exponent(clusters, x)
        found.add("nu_perp", gyration.exponent / (2 * sigma), goodness + gyration.goodness)
        found.add("sizes_nu_parallel", time.exponent / sigma, goodness + time.goodness)


def add_free_tail(found: Results, clusters: CriticalClusters) -> None:
    """Add w_c and τ from one fit, and the exponents there. They assume no leading exponent."""
    x, tail, goodness = clusters.free_tail()
    require_near(clusters, x)
    found.add("free_tau_w_c", clusters.values_at(x), goodness)
    found.add("tau", 2 + tail, goodness)
    gyration, time = power_of(clusters, "gyration", x), power_of(clusters, "time", x)
    exponents = in_time(gyration.exponent, time.exponent, tail)
    for name, replicas in (exponents | in_space(gyration.exponent, time.exponent)).items():
        found.add(f"free_tau_{name}", replicas, goodness + gyration.goodness + time.goodness)
