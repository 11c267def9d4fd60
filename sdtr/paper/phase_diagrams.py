"""w_c against 𝒟 and against μ: Figs. 6 and 7."""

import xarray as xr

from sdtr.execution.plans import Plan
from sdtr.model import Model
from sdtr.paper.base import Context, Study
from sdtr.paper.settings import PositiveAxis, Precision
from sdtr.paper.shared import at_diffusion, critical_points, prefixed


class PhaseDiagrams(Precision):
    D: PositiveAxis
    mu: PositiveAxis


def plan(settings: PhaseDiagrams, context: Context) -> Plan[xr.Dataset]:
    by_diffusion, by_mu = yield [
        critical_points(
            [at_diffusion(D) for D in settings.D], settings, context.seed, "D", settings.D
        ),
        critical_points(
            [Model(mu=mu) for mu in settings.mu], settings, context.seed, "mu", settings.mu
        ),
    ]
    return xr.merge([prefixed("D_", by_diffusion), prefixed("mu_", by_mu)])


def _rough_seconds(settings: PhaseDiagrams) -> float:
    return (len(settings.D) + len(settings.mu)) * settings.search_seconds()


STUDY = Study(PhaseDiagrams, plan, lambda dataset: (), _rough_seconds)
