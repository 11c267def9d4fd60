"""Ensembles at trial values of w, on time scales and within costs set by the rates.

The search moves in x = ln p, where p = w / (w + w_ts + w_tr) is the chance that a T cell emits.
Spreading responds to x about equally at any w, and x = 0 is w = ∞.
"""

import math
from dataclasses import dataclass, field

import xarray as xr

from sdtr.analysis.fits import log, regress
from sdtr.analysis.slopes import departure, removal_rate
from sdtr.engines.experiment import EngineName, Experiment
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.ensembles import replicas_of
from sdtr.model import Model
from sdtr.theory import exponents

LARGEST_X = -1e-3
WORK_PER_SECOND = 25e6  # nominal, so that a budget in seconds decides alike on every machine
TRUSTED_GENERATIONS = 64  # shorter runs steer, and answer only to a very loose tolerance
_SCOUTS = 32
# Both are set from comparisons with long searches; see docs/estimators.md.
_BIAS = 1.4e-3
_SHORT_RUN_BIAS = 0.05
_OUTSIZE = 100  # times a typical critical cluster


class OutOfBudgetError(Exception):
    pass


def rounded(number: float, resolution: float) -> float:
    """Round numbers keep the plan, and so the store, the same from machine to machine."""
    return round(number, -math.floor(math.log10(resolution)))


@dataclass
class Prober:
    model: Model
    seed: int
    engine: EngineName
    budget_seconds: float
    _spent: dict[str, tuple[int, int]] = field(default_factory=dict)  # work and realizations

    @property
    def exponents(self) -> tuple[float, float]:
        """θ and ν∥: those of a branching process under a uniform signal, else of percolation."""
        return (0.0, 1.0) if self.model.uniform_signal else (exponents.THETA, exponents.NU_PARALLEL)

    @property
    def realizations(self) -> int:
        return sum(count for _, count in self._spent.values())

    def w_at(self, x: float) -> float:
        return (self.model.w_ts + self.model.w_tr) / math.expm1(-x)

    def x_at(self, w: float) -> float:
        return -math.log1p((self.model.w_ts + self.model.w_tr) / w)

    def generation_time(self, x: float) -> float:
        """One round of hit, emission and settling; longer where few rounds end in a removal."""
        model = self.model.replace(w=self.w_at(x))
        rates = [model.decay, model.w_t, model.w_d]
        time = sum(1 / rate for rate in rates if rate) + 2 * model.dt
        time /= min(1.0, 2 * model.removal_probability)
        return rounded(time, time / 10)

    def experiment(self, w: float, generations: int, generation_time: float) -> Experiment:
        model = self.model
        hits = model.hits_per_emission
        breadth = min(1 + 4 * model.D / model.decay, 30) * max(1, hits / 10)
        seeds = len(model.irradiated_sites) + 4 * model.irradiated_radius**2
        typical = (breadth * generations**1.7 + seeds) / min(1.0, 2 * model.removal_probability)
        return Experiment(
            model=model.replace(w=w),
            t_max=generations * generation_time,
            seed=self.seed,
            engine=self.engine,
            conversion_limit=int(_OUTSIZE * rounded(typical, typical / 10)),
        )

    def measure(self, experiments: list[Experiment], count: int) -> Plan[list[Ensemble] | None]:
        """The ensembles, or None if any is plainly supercritical. A few scouts go first, to
        find that out cheaply, and to tell whether the budget allows the rest."""
        ensembles: list[Ensemble] = []
        for size in (_SCOUTS, count):
            done = sum(work for work, _ in self._spent.values())
            more = sum(
                e.total("work") / e.count * max(0, size - self._spent[e.experiment.key][1])
                for e in ensembles
            )
            if done + more > self.budget_seconds * WORK_PER_SECOND:
                raise OutOfBudgetError
            ensembles = yield [Request(experiment, size) for experiment in experiments]
            for ensemble in ensembles:
                key, spent = ensemble.experiment.key, (ensemble.total("work"), ensemble.count)
                self._spent[key] = max(spent, self._spent.get(key, spent))
            if any(ensemble.total("abandoned") for ensemble in ensembles):
                return None
        return ensembles

    def growth_excess(self, ensemble: Ensemble) -> xr.DataArray:
        """The activity's exponent late in the run, less the critical one: rough but robust."""
        removed = replicas_of(ensemble)["n_removed"].clip(min=0.5 / ensemble.count)
        activity = removal_rate(removed, ensemble.experiment.t_max / 4)
        return regress(log(activity), [log(activity.t)], "t")[1] - self.exponents[0]

    def departure(self, ensemble: Ensemble, generations: int) -> xr.DataArray:
        # The window starts ever later, so that the bias of early times falls with the error.
        t_min = ensemble.experiment.t_max / (2 * math.sqrt(generations))
        removed = replicas_of(ensemble)["n_removed"].clip(min=0.5 / ensemble.count)
        corrections = [1.0, exponents.OMEGA_TIME] if generations >= TRUSTED_GENERATIONS else [1.0]
        return departure(removed, t_min, *self.exponents, corrections)

    def bias(self, generations: int) -> float:
        """The size, in x, of the corrections to scaling that `departure` leaves out. The farther
        the signal reaches, the later the epidemic forgets its mean-field start."""
        if generations < TRUSTED_GENERATIONS:
            return _SHORT_RUN_BIAS
        if self.model.uniform_signal:
            return 0.0
        fading = (TRUSTED_GENERATIONS / generations) ** (1 + 1 / exponents.NU_PARALLEL)
        return float(_BIAS * math.log1p(self.model.D / self.model.decay) * fading)
