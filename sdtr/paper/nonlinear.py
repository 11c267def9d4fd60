"""Beyond the paper: with rates ∝ C², does the jump of mean-field theory survive on the lattice?

Across a jump, the clusters at the transition would be compact. At a continuous one they are
fractal: their density falls with time, and the spreading exponents are percolation's.
Lattice runs are too costly for least curvature, so w_c is the search's, which assumes θ.
"""

import math
from collections.abc import Iterator

import xarray as xr

from sdtr.analysis.fits import log, regress
from sdtr.analysis.resampling import as_replicas
from sdtr.analysis.slopes import at_critical
from sdtr.execution.plans import Plan
from sdtr.paper import spreading
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.settings import Precision
from sdtr.paper.shared import at_diffusion, critical_points, located, with_errors
from sdtr.schema import Positive
from sdtr.theory.exponents import DELTA, Z_SP


class Nonlinear(Precision):
    D: Positive
    mu: Positive
    exponents: spreading.Spreading


def plan(settings: Nonlinear, context: Context) -> Plan[xr.Dataset]:
    model = at_diffusion(settings.D, mu=settings.mu, power=2)
    point = yield from critical_points([model], settings, context.seed, "point", [0])
    near, near_se = located(point.isel(point=0))
    curves = yield from spreading.curves_around(model, near, settings.exponents, context.seed)
    dataset = spreading.analyse(
        curves, settings.exponents.window, settings.exponents.t_min, as_replicas(near, near_se)
    )
    # Removed cells of a survivor, over the area of a disc with the same R².
    late = curves.sel(t=slice(settings.exponents.t_min, None)).rename(t="time")
    density = late["n_removed"] / (late["survival"] * 2 * math.pi * late["r2"])
    critical = at_critical(density, dataset["w_c_replicas"])
    decay = -regress(log(critical), [log(critical.time), 1 / critical.time], "time")[1]
    dataset.update(with_errors(density=density, critical_density=critical, density_exponent=decay))
    return dataset.assign(D=settings.D, mu=settings.mu)


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    case = ", rates ∝ C²"
    yield measured(dataset, "w_c", f"w_c by search{case}", id="nonlinear_w_c")
    for name, label, theory in (("delta", "δ", DELTA), ("z_sp", "z_sp (2 across a jump)", Z_SP)):
        yield measured(dataset, name, label + case, theory, id=f"nonlinear_{name}")
    label = f"decay exponent of the cluster density (0 across a jump){case}"
    yield measured(dataset, "density_exponent", label, DELTA, id="nonlinear_density_exponent")


def _rough_seconds(settings: Nonlinear) -> float:
    return 20 * settings.search_seconds() + 100 * spreading.rough_seconds(settings.exponents)


STUDY = Study(Nonlinear, plan, quantities, _rough_seconds)
