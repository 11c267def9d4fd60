"""What a search keeps track of: its bounds, its ensembles, its cost and its best estimate."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sdtr.engines.cost import WORK_PER_REALIZATION, nominal_seconds
from sdtr.engines.experiment import Experiment, size_experiment
from sdtr.engines.tally import MAX_REALIZATIONS
from sdtr.errors import InputError
from sdtr.execution.plans import Ensemble, Plan
from sdtr.model import Model
from sdtr.model.control import Control, EmissionRate
from sdtr.schema import plain_errors
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.notation import compact, plain, rough
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.budget import Budget
from sdtr.theory.generations import counted_share
from sdtr.theory.mean_field import diffusive_threshold
from sdtr.threshold.base import (
    CriticalPoint,
    Search,
    SearchStatus,
    Threshold,
    note_on_two_transitions,
    rounded,
)
from sdtr.threshold.hazard_fit import SizeFit

_LOW_NONLINEAR_PROBABILITY = 0.2  # the p at which a search starts where no theory gives a bound
_WITHIN_STABILITY = 0.99  # leaves room for rounding
_LEAST_REMOVAL = 1e-3  # in x, for the only rate that removes cells; at 0 the class is another
_EVENTS_PER_CONVERSION = 4  # in the loop of timers, beside its hits

EnsembleSums = tuple[Model, xr.Dataset]  # of one ensemble, with its `size_sums`

AT_THE_EDGE = "clusters reach the edge of the mask: enlarge it"


class Probe(NamedTuple):
    """What one ensemble's size distribution says of the distance from x to the threshold."""

    x: float
    side: int  # -1 if the epidemic clearly dies out, 1 if it clearly spreads, and else 0
    shift: float  # that would bring ln p to the transition
    is_near: bool = False
    survival: float = 0.0  # to the size limit


@dataclass(frozen=True)
class Bounds:
    """The range of the search's coordinate x in which it may look."""

    low: float
    high: float
    reason: str = ""  # for an end that neither the user nor the parameter has set

    def clip(self, x: float, margin: float = 0.0) -> float:
        return min(max(x, self.low + margin), self.high - margin)


def _largest_stable(model: Model, name: str) -> float:
    """Return the largest value of a parameter at which the time step is stable."""
    space, name = model.space, name if model.scheme.is_papers else ""
    if name == "D" and model.dt:
        return math.exp(-model.decay * model.dt) / (space.neighbours * model.dt)
    if name == "decay" and space.hop_rate * model.dt > 0:
        return -math.log(space.hop_rate * model.dt) / model.dt
    return math.inf


def bounds_of(control: Control, search: Search) -> Bounds:
    """Return `between` as coordinates, within what the parameter and the time step allow."""
    (low, high), name, reason = search.between or (0.0, math.inf), control.name, ""
    stable, dt = _largest_stable(control.model, name), control.model.dt
    if stable < (high if high < math.inf else low):
        raise InputError(
            f"between: dt={dt:g} is unstable above {name}={stable:.4g}: lower dt, or the range"
        )
    if _WITHIN_STABILITY * stable < high:
        high, reason = _WITHIN_STABILITY * stable, f"above that, dt = {dt:g} is unstable"
    with np.errstate(all="ignore"):
        low_x, high_x = control.x_of(np.array([low, high]))
    lowest = control.lowest
    if (
        lowest > -math.inf
        and control.model_at(lowest).percolation
        != control.model_at(lowest + _LEAST_REMOVAL).percolation
    ):
        lowest += _LEAST_REMOVAL
    bounds = Bounds(max(float(low_x), lowest), min(float(high_x), control.highest), reason)
    if bounds.low >= bounds.high:
        largest = control.value_at(bounds.high)
        raise InputError(f"between: a search in {name} ends at {largest:.4g}: start below that")
    return bounds


def _low_guess(control: EmissionRate) -> float:
    """Return an x = ln p below the transition, where ensembles cost little."""
    model = control.model
    if model.power != 1:
        return math.log(_LOW_NONLINEAR_PROBABILITY)
    threshold = diffusive_threshold(model.without_mask().replace(dilution=0))
    x = min(float(control.x_of(threshold)), control.highest) if threshold else control.highest
    # Mean-field theory lets every hit count, though a strong signal hits the same cells again.
    if model.uniform_signal:
        return x
    space = model.space
    # The mean squared distance of a hit is 4𝒟/λ, and the farthest of n goes about ln n as far.
    area = 4 * (1 + space.signal_area) * math.log1p(model.hits_per_emission) ** 2
    reachable = 1 + space.neighbours + area ** (space.dimension / 2)
    return max(x, -math.log(reachable))


def start_of(control: Control, bounds: Bounds) -> float:
    """Return the first x to try. In any parameter but w it is that of the model's own value, or of
    the base value if the model's is 0 or infinite. Shedding's is 0, so w_d stands in for it."""
    if isinstance(control, EmissionRate):
        return bounds.clip(_low_guess(control))
    value = getattr(control.model, control.name)
    usual = control.model.scheme.parameters.get(control.name, 0.0)
    if not control.model.scheme.is_papers and control.name != "dilution":
        usual = usual if 0 < usual < math.inf else 1.0
    usable = value if 0 < value < math.inf else usual
    if control.name == "shedding" and control.model.scheme.is_papers:
        usable = usable or control.model.w_d
    return bounds.clip(float(control.x_of(usable)))


def search_data(rows: Sequence[EnsembleSums], varied: str) -> xr.Dataset:
    """Return the sums of all ensembles, which are NaN beyond each one's size limit."""
    widest = max((sums for _, sums in rows), key=lambda sums: sums.sizes["s"])
    variables: dict[Hashable, Any] = {}
    for place, (_, sums) in enumerate(rows):  # xarray's concat would take most of a short search
        for name in sums:
            blank = np.full((len(rows), *widest.variables["group_reached"].shape), np.nan)
            _, whole = variables.setdefault(name, (("ensemble", "group", "s"), blank))
            whole[place, :, : sums.sizes["s"]] = sums.variables[name].values
    variables[f"ensemble_{varied}"] = "ensemble", [getattr(model, varied) for model, _ in rows]
    variables["reached"] = ("ensemble", "s"), variables["group_reached"][1].sum(axis=1)
    return xr.Dataset(variables, {"s": widest["s"].values, "ensemble": np.arange(len(rows))})


class Need(NamedTuple):
    """What the clusters of a search lack for an exponent that is to be taken from them."""

    error_ratio: float = math.inf  # its error over the tolerance
    size_limit: int = 0  # the least that further clusters must have


# Says what an exponent still needs of the raw dataset of a search that has met its own tolerance.
Goal = Callable[[xr.Dataset], Need]


def _conversions_of(ensemble: Ensemble) -> int:
    experiment = ensemble.experiment
    if experiment.engine_name == "events":
        return ensemble.total("work") - WORK_PER_REALIZATION * ensemble.count
    # The lattice engine does not count them, but a known share of them adds to the size.
    reached = ensemble.tally["sizes"][:, 1:, 0, 0].sum(0)
    removed = reached @ np.diff(experiment.sample_sizes)
    return round(float(removed) / (counted_share(experiment.model.kinetics) or 1))


@dataclass
class SearchState:
    """What one search has simulated and found so far."""

    control: Control
    search: Search
    bounds: Bounds
    x: float  # the best guess at the transition
    gain: float  # the change of ln p that acts like a unit of x there
    budget: Budget
    t_max: float = 0.0
    doubt: str = ""  # about the shape of the clusters so far
    best: Threshold | None = None
    data: xr.Dataset = field(default_factory=xr.Dataset)  # the raw dataset behind `best`
    probes: list[Probe] = field(default_factory=list)

    def model_at(self, x: float, resolution: float) -> Model:
        """Return the model at a round value whose coordinate is within `resolution` of x."""
        value = self.control.value_at(x)
        resolution = min(resolution, (x - self.control.lowest) / 2 or math.inf)
        near = rounded(value, value - self.control.value_at(x - resolution))
        return self.control.model_with(near)

    def experiment(self, model: Model, size_limit: int) -> Experiment:
        with plain_errors():
            return size_experiment(model, size_limit, self.search.seed, self.search.engine)

    def check_budget(self) -> None:
        if not self.budget.left:
            spent = f"the budget of {self.budget.seconds:g} nominal CPU seconds ran out"
            raise NoEstimateError(
                "unresolved",
                self.beyond_the_range() or "; ".join(filter(None, (spent, self.doubt))),
            )

    def run(
        self, experiments: list[Experiment], count: int, foreseen: float = math.inf
    ) -> Plan[list[Ensemble]]:
        """Simulate as far as the budget goes. `foreseen` realizations would end the search."""
        budget, (first, *_) = self.budget, experiments
        most = (first.size_limit or 1) / (counted_share(first.model.kinetics) or 1)  # for one
        most *= (
            1
            if first.stages
            else _EVENTS_PER_CONVERSION + first.hits_drawn * (first.engine_name == "events")
        )
        if nominal_seconds(first, most) > budget.seconds:
            reason = (
                f"one cluster would take more than the budget of {budget.seconds:g} CPU seconds"
            )
            raise NoEstimateError("unresolved", self.doubt or reason)
        self.check_budget()
        done = sum(each.count + _conversions_of(each) for each in budget.ensembles.values())
        affordable = done * budget.left / (budget.spent or math.inf)  # conversions
        # So many would be affordable even if all of them reached the size limit.
        safe = affordable / most
        foreseen = min(foreseen, MAX_REALIZATIONS) if foreseen < math.inf else 0
        return (yield from budget.run(experiments, count, int(safe / 2), int(foreseen)))

    def revise_gain(self, one: Probe, other: Probe) -> None:
        """Move the gain towards what two probes show, by a factor of two at most."""
        seen, size = (one.shift - other.shift) / (other.x - one.x or math.inf), abs(self.gain)
        sign = seen if abs(seen) > size / 2 else self.gain
        self.gain = math.copysign(min(max(abs(seen), size / 2), 2 * size), sign)

    def one_sided(self, side: int) -> NoEstimateError:
        """Return the end of a search that found the epidemic on one side everywhere."""
        self.best, name, tried = None, self.control.name, [each.x for each in self.probes]
        low = self.bounds.low if self.bounds.low > -math.inf else min(tried)
        high = self.bounds.high if self.bounds.high < math.inf else max(tried)
        self.probes += [Probe(low, side, 0.0), Probe(high, side, 0.0)]
        ends = (rough(self.control.value_at(x)) for x in (low, high))
        where = f"at every {name} from {' to '.join(ends)}"
        where += f" ({self.bounds.reason})" if self.bounds.reason else ""
        where += note_on_two_transitions(self.control)
        if side > 0:
            return NoEstimateError("always_spreads", f"always spreads: it does so {where}")
        if isinstance(self.control, EmissionRate) and self.bounds.high == self.control.highest:
            where = "even when every T cell emits"
        return NoEstimateError("no_transition", f"no transition: the epidemic dies out {where}")

    def check_inside(self, fit: SizeFit) -> None:
        """Fail if a fit puts the transition clearly beyond the bounds."""
        beyond = fit.x - self.bounds.clip(fit.x)
        if abs(beyond) > (SIGNIFICANT + 1) * fit.std_error:  # as it is tested in every round
            raise self.one_sided(int(np.sign(beyond * fit.slope)))

    def beyond_the_range(self) -> str:
        """Say so if the best estimate lies outside the range that the user gave."""
        low, high = self.search.between or (0.0, math.inf)
        if not self.best or low <= self.best.value <= high:
            return ""
        found = f"{self.control.name}_c = {compact(self.best.value, self.best.error)}"
        return f"{found} lies outside the range from {plain(low)} to {plain(high)}: widen `between`"

    def _bracket(self) -> tuple[float, float | None]:
        """Return the nearest values that were clearly on either side."""
        below = [each.x for each in self.probes if each.side * self.gain < 0]
        low = max(below, default=-math.inf)
        above = [each.x for each in self.probes if each.side * self.gain > 0 and each.x > low]
        high = float(f"{self.control.value_at(min(above)):.12g}") if above else None
        return float(f"{self.control.value_at(low):.12g}") if below else 0.0, high

    def report(self, status: SearchStatus, message: str = "") -> CriticalPoint:
        point = CriticalPoint(
            status,
            None,
            None,
            self._bracket(),
            message,
            realizations=sum(ensemble.count for ensemble in self.budget.ensembles.values()),
            t_max=self.t_max,
            events=sum(map(_conversions_of, self.budget.ensembles.values())),
            parameter=self.control.name,
        )
        if self.best is None:
            return point
        value, error = self.best.value, self.best.error
        point = replace(
            point,
            value=value,
            value_se=error,
            spreads="above" if self.best.spreads_above else "below",
            bracket=(max(0.0, value - SIGNIFICANT * error), value + SIGNIFICANT * error),
            message=message or self.best.message,
            method=self.best.method,
        )
        return replace(point, w_c=value, w_c_se=error) if self.control.name == "w" else point
