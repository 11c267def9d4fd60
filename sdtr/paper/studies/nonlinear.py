"""Beyond the paper: whether the jump of mean-field theory with rates ∝ C² survives on a lattice.

Across a jump, the clusters at the transition would be compact. At a continuous one they are
fractal: their density falls with time, and the spreading exponents are percolation's.
Lattice runs are too costly for least curvature, so w_c is the search's, which assumes θ.
"""

import xarray as xr

from sdtr.analysis import spreading
from sdtr.analysis.fits import log, regress, with_goodness
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.resampling import with_errors
from sdtr.analysis.slopes import at_critical
from sdtr.analysis.velocity import squared_radii
from sdtr.measure.blocks import block_type
from sdtr.measure.settings import Precision
from sdtr.paper.studies.study import Part, Raw, Setup, Study, fitted
from sdtr.schema import Positive


class Nonlinear(Precision):
    D: Positive
    mu: Positive
    exponents: block_type("spreading")  # type: ignore[valid-type]


def _parts(settings: Nonlinear, setup: Setup) -> dict[str, Part]:
    changes = {"D": settings.D, "mu": settings.mu, "power": 2}
    return {"": setup.survey("spreading", settings, settings.exponents, **changes)}


def _densities(raw: xr.Dataset, found: xr.Dataset, dimension: int) -> xr.Dataset:
    """Return the removed cells of a survivor, over the sites of a disc or ball with the same R²."""
    late = curve_replicas(raw).sel(t=slice(found.t[0], None)).rename(t="time")
    radii = squared_radii(late, dimension)
    density = (radii["area"] / radii["front"]) ** (dimension / 2) / late["survival"]
    critical = at_critical(density, found["w_c_replicas"])
    decay = regress(-log(critical), [log(critical.time), 1 / critical.time], "time")
    densities = with_errors(
        density=density, critical_density=critical, density_exponent=decay.terms[1]
    )
    return xr.Dataset(densities | with_goodness(density_exponent=decay.goodness()))


def _estimate(raw: Raw, settings: Nonlinear, setup: Setup) -> xr.Dataset:
    found = fitted(raw[""], settings.exponents, spreading.Fit(curvature=False))
    if "w_c_replicas" in found:
        found.update(_densities(raw[""], found, setup.model.dimension))
    return found.assign(D=settings.D, mu=settings.mu)


STUDY = Study(Nonlinear, _parts, _estimate)
