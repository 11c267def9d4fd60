"""The search by cluster sizes: one ensemble a round, each at the best w so far.

Rounds climb a ladder of ever more work that does not depend on the tolerance, which only says
where to stop. So a tighter search reuses the batches of a looser one.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sdtr.analysis import sizes
from sdtr.analysis.reweighting import size_sums
from sdtr.analysis.sizes import Losses, SizeFit
from sdtr.analysis.status import DeclinedError
from sdtr.engines.cost import WORK_PER_REALIZATION, work_within
from sdtr.engines.experiment import size_experiment
from sdtr.execution.plans import MAX_REALIZATIONS, Plan, Request
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.probe import OutOfBudgetError, Prober
from sdtr.model import Model
from sdtr.model.control import EmissionRate

# Nearer to p = 1 a score is mostly the noise of the times spent in T.
HIGHEST_X = math.log(0.9)
_SCOUTS, _SURVIVORS = 128, 256  # the fewest clusters that are to reach the size limit
_SCOUTED_SPAN, _SHORTEST_SPAN, _EFFICIENT_SPAN = 8, 32, 128  # that limit over a fit's first size
_FEWEST = 4  # realizations worth asking for, when the budget is nearly spent
_GROWTH = 8  # of the work, from round to round
_SMALL_WORK = 3e5  # costs about as much as asking for it
_LARGEST_LIMIT = 2**26
_MOST_ROUNDS = 60
_SUBCRITICAL_LOSS = 0.35  # above any at w_c, even in the mean-field regime


def _response(model: Model, size: float) -> float:
    """Roughly -d ln(loss)/dx at w_c. It serves to steer, where the scores cannot yet."""
    emissions = max(1.0, size / sizes.cells_per_emission(model))
    return float((2 if model.uniform_signal else 4) * emissions ** sizes.law_of(model).sigma)


def _first_size(model: Model) -> int:
    """Where a fit may start: past the mean-field regime, which grows with the signal's area."""
    area = 0.0 if model.uniform_signal else 6 * model.D / model.decay
    return 1 << math.ceil(math.log2(max(sizes.smallest_size(model), area)))


def _raw(rows: list[tuple[float, xr.Dataset]]) -> xr.Dataset:
    axis = max((sums["s"].values for _, sums in rows), key=len)
    table = np.full((len(sizes.SUMS), len(rows), axis.size), np.nan)
    for row, (_, sums) in enumerate(rows):
        for name, columns in zip(sizes.SUMS, table, strict=True):
            columns[row, : sums.sizes["s"]] = sums.variables[f"group_{name}"].values.sum(0)
    variables = {name: (("ensemble", "s"), table[i]) for i, name in enumerate(sizes.SUMS)}
    rates = {"ensemble_w": ("ensemble", [w for w, _ in rows])}
    return xr.Dataset(variables | rates, {"ensemble": np.arange(len(rows)), "s": axis})


@dataclass
class _Climb:
    prober: Prober
    x: float
    first: int = 0  # size of a fit; 0 while w_c is still far, and the rounds only scout
    work: float = 0.0  # of this round
    survival: float = 0.0  # to the size limit, in the last round near w_c
    shortfall: float = math.inf  # the error over the tolerance
    rows: dict[str, tuple[float, xr.Dataset]] = field(default_factory=dict)

    def _limit(self, near: Model) -> int:
        if not self.first:
            return _first_size(near) * _SCOUTED_SPAN
        # A wide span is efficient, as far as enough clusters cover it. Beyond that it grows so
        # that what the fit leaves out, about 1/span, falls with the error.
        covered = self.work * near.removal_probability / (_SURVIVORS * self.first)
        span = max(_SHORTEST_SPAN, min(covered, _EFFICIENT_SPAN), math.sqrt(self.work) / 50)
        return self.first * (_SHORTEST_SPAN if near.uniform_signal else 2 ** round(math.log2(span)))

    def _place(self) -> tuple[Request, float]:
        """This round in full, and the likely work of one of its realizations."""
        near = EmissionRate(self.prober.model).model_at(self.x)
        limit = min(self._limit(near), _LARGEST_LIMIT)
        # As a branching process until the law of percolation sets in.
        branches_to = limit if near.uniform_signal else _first_size(near)
        survival = self.survival or min(
            1, 1.5 * (sizes.cells_per_emission(near) / branches_to) ** 0.5
        )
        survivor = limit / near.removal_probability / (1 - sizes.law_of(near).tail)
        each = WORK_PER_REALIZATION + survival * survivor
        count = max(self.work / each, (_SURVIVORS if self.first else _SCOUTS) / survival)
        model = self.prober.model_at(self.x, 0.1 / _response(near, limit))
        experiment = size_experiment(model, limit, self.prober.search.seed)
        return Request(experiment, _round_count(count)), each

    def _work_wanted(self, is_new: bool) -> float:
        """To meet the tolerance. A new round aims short, as its wider span may do better."""
        if self.shortfall > 1e9:
            return math.inf
        done = sum(ensemble.total("work") for ensemble in self.prober.held.values())
        more = done * (1.05 * self.shortfall**2 - 1)
        return max(more / 3 if is_new else more, done / 20, _SMALL_WORK)

    def _grow(self, request: Request) -> Plan[tuple[Losses, SizeFit | None]]:
        prober, experiment = self.prober, request.experiment
        (ensemble,) = yield from prober.run([request])
        sums = size_sums(experiment, ensemble.tally, ensemble.count)
        self.rows.pop(experiment.key, None)  # fits start from the last row
        self.rows[experiment.key] = experiment.model.w, sums
        raw = _raw(list(self.rows.values()))
        losses = Losses.of(raw, prober.model)
        fit = losses.best_fit() if self.first else None
        try:
            self.shortfall = prober.keep(losses.threshold(fit), raw)
        except DeclinedError:
            self.shortfall = math.inf
            return losses, None
        survivors, time = (
            sums[f"group_{name}"].values[:, -1].sum() for name in ("reached", "time")
        )
        prober.t_max = float(time / max(1, survivors))
        self.survival = max(self.survival / 2, (survivors + 1) / ensemble.count)
        return losses, fit

    def climb(self) -> Plan[None]:
        """One round: as much of it as the tolerance needs, and then the place of the next."""
        (full, each), count = self._place(), 0
        experiment = full.experiment
        if earlier := self.prober.held.get(experiment.key):  # the same place again
            count = earlier.count
        most = _round_count(count + full.count)
        while True:
            affordable = work_within(experiment, self.prober.seconds_left) / each
            wanted = min(most - count, max(_SCOUTS, self._work_wanted(not count) / each))
            if affordable < min(wanted, max(_FEWEST, full.count / _GROWTH**2)) or count >= most:
                raise OutOfBudgetError
            count = min(most, _round_count(count + min(wanted, affordable)))
            losses, fit = yield from self._grow(Request(experiment, count))
            each = self.prober.held[experiment.key].total("work") / count
            if self.shortfall <= 1:
                return
            if count == most:
                return self._move(losses, fit, experiment.model, each * count)

    def _move(self, losses: Losses, fit: SizeFit | None, model: Model, work: float) -> None:
        if not self.first:
            if self._step(losses, model):
                self.first = _first_size(model)
            return
        if fit:
            self.first = fit.first
        elif (tried := losses.fit(self.first)) and not tried.holds(sizes.law_of(model)):
            self.first *= 2
        self.work = (_GROWTH if fit else 1.25) * work
        # Without corrections a fit is slightly biased, but far steadier.
        if steady := losses.fit(4 * self.first, corrected=False) or fit:
            self.x = steady.x
        else:
            self._step(losses, model)

    def _step(self, losses: Losses, model: Model) -> bool:
        """Move by the last loss that tells anything. True if w_c was near."""
        prober, law = self.prober, sizes.law_of(model)
        reached, loss = losses.reached[-1], losses.loss[-1]
        last = min(np.flatnonzero(reached >= 8)[-1], np.flatnonzero(loss).max(initial=0) + 1)
        if (loss - 1.5 / np.sqrt(reached.clip(min=1)) > _SUBCRITICAL_LOSS)[losses.sizes >= 4].any():
            prober.low = max(prober.low, model.w)
        elif reached[last:].sum() * law.loss > 15 and not loss[last:].any():
            prober.high = min(prober.high or math.inf, model.w)
        change = 3 * ((loss[last] / law.loss) ** (1 / 3) - 1)
        self.x += float(np.clip(change / _response(model, losses.sizes[last]), -0.7, 0.7))
        return bool(abs(change) < 1.5 and not reached[last + 2 :].any())


def _round_count(count: float) -> int:
    """Up to three digits, so that rounding errors of a machine do not change the plan."""
    unit = 10 ** max(0, int(math.log10(count)) - 2)
    return int(min(MAX_REALIZATIONS, unit * math.ceil(count / unit - 1e-6)))


def size_search(prober: Prober, start: float) -> Plan[CriticalPoint | None]:
    """None if w_c lies above HIGHEST_X, or there is none."""
    climb = _Climb(prober, min(start, HIGHEST_X))
    for _ in range(_MOST_ROUNDS):
        was_highest = climb.x >= HIGHEST_X
        yield from climb.climb()
        if climb.shortfall <= 1:
            return prober.report("converged")
        if was_highest and climb.x > HIGHEST_X:
            return None
        climb.x = min(climb.x, HIGHEST_X)
    return prober.report("unresolved", "the cluster sizes never settled on a power law")
