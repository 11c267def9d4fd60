"""Ensembles at trial values of w, on time scales and within costs set by the rates."""

from dataclasses import dataclass, field

from sdtr.engines.experiment import EngineName, Experiment
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.units import rounded
from sdtr.model import Model

__all__ = ["WORK_PER_SECOND", "OutOfBudgetError", "Prober", "rounded"]

WORK_PER_SECOND = 25e6  # nominal, so that a budget in seconds decides alike on every machine
_SCOUTS = 32
_OUTSIZE = 100  # times a typical critical cluster


class OutOfBudgetError(Exception):
    pass


@dataclass
class Prober:
    model: Model
    seed: int
    engine: EngineName
    budget_seconds: float
    _spent: dict[str, tuple[int, int]] = field(default_factory=dict)  # work and realizations

    @property
    def realizations(self) -> int:
        return sum(count for _, count in self._spent.values())

    @property
    def events(self) -> int:
        return sum(work for work, _ in self._spent.values())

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
