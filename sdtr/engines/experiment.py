"""What to simulate and what to measure, and which engine can do it."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import astuple
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sdtr.engines.resolution import cutoffs_of, step_of
from sdtr.engines.stages import Stages, stages_of
from sdtr.errors import InputError
from sdtr.model import Model
from sdtr.model.expressions import SIGNAL
from sdtr.model.papers_rates import lifetime
from sdtr.observers import Observers, needed_for, to_observers
from sdtr.schema import Count, Integer, NonNegative, Positive, Settings, ascending, to_seed

EngineName = Literal["events", "lattice"]
Stopping = Annotated[
    Literal["extinction", "waiting"],
    Field(description="What ends a realization: extinction, or the paper's rule, waiting."),
]
Seed = Annotated[int, BeforeValidator(to_seed)]

# Stored work is keyed on these: raise one whenever that engine's output for a seed changes.
ENGINE_VERSIONS: dict[str, int] = {"events": 7, "lattice": 3}

FOREVER = 1 << 60  # later than any tick, and twice it still fits in 64 bits
MAX_STEPS = 10**8
MAX_HITS_PER_EMISSION = 10**6
MAX_D_OVER_DECAY = 10**6
MAX_SIGNAL_TICKS = 2**34
MAX_LATTICE_SIDE = 100_000
MAX_SIZE = 2**30
MAX_OBSERVED = 200_000  # values of one realization, whose exact sums take 2.4 kB each
DEFAULT_MEMORY_LIMIT = 2 * 10**9
STEP_ROUNDING = 1 + 1e-14  # keeps a whole number of steps, such as 0.3/0.1, from being rounded down

# From so many hops for each hit that lands, in the plane and with depth, it is as fast to draw a
# walk at once as to make its hops.
LONG_WALK = (4400, 450)
# With more hits for each stay, the loop of timers is slower than the lattice engine.
_MANY_HITS = 10**4
_TICKS_PER_TIME, _HOPS_PER_TIME = 2**30, 2**12  # in the time of the fastest rate, at most
_MOST_TICKS_PER_DELAY = 2048
_WIDE_BUCKETS_PER_DELAY = 8
_MOST_WAITS_PER_STAY = 2048
_TIMES_PER_DECADE = (10, 11, 12, 14, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90)


def why_no_scaling(model: Model) -> str | None:
    """Say why a model has no threshold and no exponents, if its options rule them out."""
    if model.kinetics.changes:
        return "a scheme whose rates change with time has no threshold or exponent: run a sweep"
    if model.protocol:
        return (
            f"a model with {' and '.join(model.protocol)} has no threshold or exponent of its "
            "own: leave that out, or look at the curves of a sweep"
        )
    if model.kinetics.sheds_forever:
        return "where a cell sheds for ever no epidemic ends: give its state a way out"
    return None


def refuse_without_scaling(models: Iterable[Model]) -> None:
    for reason in filter(None, map(why_no_scaling, models)):
        raise InputError(reason)


class Snapshots(Settings):
    """Pictures of one realization."""

    realization: Annotated[Integer, Field(ge=0, lt=2**31)] = 0
    times: Annotated[tuple[NonNegative, ...], Field(min_length=1), AfterValidator(ascending)]
    signal: bool = True


class Measurement(Settings):
    """How a model is run and observed; see docs/configuration.md."""

    t_max: Positive = Field(description="The last time.")
    engine: EngineName | None = Field(None, description="The engine: events or lattice.")
    L: Annotated[Count, Field(le=MAX_LATTICE_SIDE)] | None = Field(
        None, description="The side of a lattice with open boundaries."
    )
    stopping: Stopping = "extinction"
    t_wait: Positive | None = Field(
        None, description="The longest wait for a removal. It selects the rule waiting."
    )
    per_realization: bool = Field(False, description="Keep each realization's outcome.")
    profile_radius: Annotated[Integer, Field(ge=0, le=10_000)] = Field(
        0, description="Count the cells in a final state up to this distance."
    )
    times: (
        Annotated[tuple[NonNegative, ...], Field(max_length=10_000), AfterValidator(ascending)]
        | None
    ) = None
    observe: Observers = Field((), description="Functions of each realization.")

    @classmethod
    def renamed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Let t_wait select the rule to which it belongs."""
        if given.get("stopping") is None:
            given = {key: item for key, item in given.items() if key != "stopping"}
            given |= {} if given.get("t_wait") is None else {"stopping": "waiting"}
        return given


class Experiment(Measurement):
    """Everything that decides the result of realization i, for every i."""

    model: Model
    seed: Seed = 1
    snapshots: Snapshots | None = None
    scores: bool = False  # add the sums for derivatives with respect to the control parameter
    size_limit: Annotated[Count, Field(le=MAX_SIZE)] | None = None  # see size_experiment
    work_limit: Count | None = None  # after which a realization is cut short, and counted as such
    keeps_curves: bool = False  # of each realization
    most_observed: int = MAX_OBSERVED
    revision: int = 0  # tells apart the ensembles of a function whose values have changed

    @classmethod
    def renamed(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("observe") and isinstance(model := given.get("model"), Model):
            given = given | {"observe": needed_for(model, to_observers(given["observe"]))}
        return super().renamed(given)

    @cached_property
    def stages(self) -> Stages | None:
        """Return the stages of a scheme whose trajectories the event engine draws ahead."""
        scheme = self.model.scheme
        return stages_of(self.model.kinetics, tuple(map(scheme.states.index, scheme.active)))

    @property
    def _why_lattice(self) -> str:
        """Say what only the lattice engine can simulate, if there is anything."""
        kinetics = self.model.kinetics
        reasons = {
            "L": self.L is not None,
            "a rate that is not linear": not kinetics.is_linear,
            "a signal that does not decay": not all(each.decay for each in kinetics.signals),
            "dt with this scheme": self.model.dt and not self.stages,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    @cached_property
    def engine_name(self) -> EngineName:
        if self.engine or self._why_lattice:
            return self.engine or "lattice"
        most = MAX_HITS_PER_EMISSION if self.stages else _MANY_HITS
        return "lattice" if self._most_hits > most and not self.model.uniform_signal else "events"

    @model_validator(mode="after")
    def _check(self) -> Self:
        model = self.model
        if model.uniform_signal and not (self.stages and self.engine_name == "events"):
            obstacle = self._why_lattice or ("engine=lattice" if self.stages else "this scheme")
            raise ValueError(f"D=inf cannot be combined with {obstacle}: set a finite D")
        if self.engine_name == "lattice":
            self._check_lattice()
        else:
            self._check_events()
        if self.scores or self.size_limit:
            self._check_reweighting()
        if self.stopping == "extinction" and self.t_wait is not None:
            raise ValueError("t_wait belongs to stopping=waiting: remove one of the two")
        if self.stopping == "waiting" and not model.scheme.is_papers:
            raise ValueError("the waiting rule is for the paper's scheme: leave it out")
        if self.t_max < model.dt:
            raise ValueError(f"t_max={self.t_max:g} is less than one step: raise it to dt or more")
        if self.times and self.times[-1] > self.t_max:
            raise ValueError(f"times go up to {self.times[-1]:g}: raise t_max, or leave it out")
        step = self.step or self.tick * (2**self.bucket_bits if self.stages else _TICKS_PER_TIME)
        if self.t_max > (longest := min(MAX_STEPS * step, FOREVER / 4 * self.tick)):
            raise ValueError(
                f"t_max={self.t_max:g} is above the limit of {MAX_STEPS:.0e} steps: "
                f"lower it to {longest:.3g} or less" + ", or give dt" * (self.step > model.dt)
            )
        if self.draws_ahead and self.horizon > 4 * MAX_STEPS * step:
            raise ValueError(
                f"t_wait, or the lifetime of the slowest rate, takes more than {MAX_STEPS:.0e} "
                "steps to wait for: lower t_wait, or set negligible rates to 0"
            )
        return self

    def replace(self, **changes: Any) -> "Experiment":
        return Experiment(
            **{name: getattr(self, name) for name in type(self).model_fields} | changes
        )

    def _check_lattice(self) -> None:
        model = self.model
        farthest = max((abs(each) for site in model.named_sites for each in site), default=0)
        reach = max(farthest, int(model.irradiated_radius))
        if self.L is not None and 2 * reach + 1 > self.L:
            raise ValueError(f"L={self.L} cuts the irradiated sites: raise it to {2 * reach + 1}")

    def _check_events(self) -> None:
        model = self.model
        if reason := self._why_lattice:
            raise ValueError(f"the event engine does not take {reason}: leave the engine unset")
        if model.uniform_signal and (
            model.mask is not None or self.snapshots or self.profile_radius
        ):
            raise ValueError("D=inf has no space, so no mask, snapshot or profile: set a finite D")
        if (hits := self._most_hits) > MAX_HITS_PER_EMISSION:
            raise ValueError(
                f"the signal of one cell makes {hits:.3g} hits per emission, above the limit of "
                f"{MAX_HITS_PER_EMISSION:.0e}: let it decay sooner, or choose the lattice engine"
            )
        if model.space.signal_area > MAX_D_OVER_DECAY:
            raise ValueError(
                f"D/decay is above the limit of {MAX_D_OVER_DECAY:,}: use D=inf, or lower D"
            )
        if self.stages and model.space.decay * self.tick * MAX_SIGNAL_TICKS < 1:
            raise ValueError("decay*dt is below the limit of 2^-34: use dt=0, continuous time")

    def _check_reweighting(self) -> None:
        refuse_without_scaling([self.model])
        if self.scores and not self.scored:
            raise ValueError("scores need the event engine, and a rate to the state that emits")
        if not self.size_limit:
            return
        if self.size_limit.bit_count() != 1:
            raise ValueError(f"size_limit={self.size_limit} must be a power of two")
        if self.scores or self.per_realization or self.profile_radius or self.snapshots:
            raise ValueError("size_limit gives sizes alone: ask for other outputs apart")

    @property
    def draws_ahead(self) -> bool:
        return self.engine_name == "events" and self.stages is not None

    @property
    def counted_states(self) -> int:
        """Return the number of states in `count`, for which the paper has its own curves."""
        scheme = self.model.scheme
        return 0 if scheme.is_papers or self.size_limit else len(scheme.states)

    @cached_property
    def scored(self) -> tuple[int, int] | None:
        """Return the transition by whose rate the kernel gives derivatives, if it gives any. That
        is the control parameter, where it is all of the rate to the stage that emits."""
        scheme, kinetics = self.model.scheme, self.model.kinetics
        ends = scheme.sole_rate(scheme.control) if self.draws_ahead else None
        is_served = ends in kinetics.arrows and kinetics.reaches_final and not kinetics.is_directed
        return ends if is_served and ends and ends[1] == kinetics.start else None

    @property
    def signal_lifetime(self) -> float:
        """Return the time integral of one unit of signal, as stepped cells see it."""
        return lifetime(self.model.space.decay, self.model.dt)

    @property
    def leaving_probability(self) -> float:
        """Return the probability that a hit makes any hop from the site of its emission."""
        hops = self.model.space.hop_rate * self.signal_lifetime  # on average
        return 1.0 if self.model.uniform_signal else hops / (1 + hops)

    @property
    def _needless_share(self) -> float:
        """Return the share of all hits that never leave an emitter bound for a final state."""
        return (
            stages.last_emission * (1 - self.leaving_probability) if (stages := self.stages) else 0
        )

    @cached_property
    def is_thinned(self) -> bool:
        """Say whether the needless hits are left undrawn, as they are where they are the most."""
        return self._needless_share > 0.5

    @cached_property
    def has_long_walks(self) -> bool:
        """Say whether hits make so many hops that each walk is drawn at once, and lands apart."""
        return any(
            space.hop_rate / space.decay / space.share_on_cells >= LONG_WALK[space.has_depth]
            for space in self.model.spaces
            if space.decay
        )

    @property
    def draws_modes(self) -> bool:
        """Say whether a dish is drawn as a mixture of planes, which needs a step within 3/4 of
        the longest."""
        space = self.model.space
        is_at_once = self.has_long_walks or not self.stages
        return is_at_once and space.medium > 0 and space.is_stable(self.model.dt, 1 / 4)

    def shedding_time(self, state: int) -> float:
        """Return the mean time for which a state sheds. It ends with the run, if not before."""
        kinetics = self.model.kinetics
        if not any(state in signal.shed for signal in kinetics.signals):
            return 0.0
        rate = kinetics.exit_rates[state]
        return lifetime(rate, self.model.dt) if rate else self.t_max + (self.t_wait or 0)

    @property
    def _hits(self) -> float:
        """Return the most hits that one stay makes on average, but for those that modes spare."""
        kinetics, hits = self.model.kinetics, [0.0]
        for place, (signal, space) in enumerate(
            zip(kinetics.signals, self.model.spaces, strict=True)
        ):
            each = kinetics.largest_rate(SIGNAL, place) * lifetime(signal.decay, self.model.dt)
            each *= space.share_on_cells if self.draws_modes else 1
            for state in {*signal.bursts, *signal.shed}:
                burst, shed = (max(own.get(state, [0])) for own in (signal.bursts, signal.shed))
                hits.append(each * (burst + shed * self.shedding_time(state)))
        return max(hits)

    @cached_property
    def hits_drawn(self) -> float:
        """Return the mean number of hits that the event engine draws for one emission."""
        return self._hits * (1 - (self._needless_share if self.is_thinned else 0.0))

    @property
    def _most_hits(self) -> float:
        return self._hits if (stages := self.stages) and stages.may_return else self.hits_drawn

    @cached_property
    def step(self) -> float:
        """Return the time step that is taken. In continuous time the event engine takes none."""
        if self.model.dt or self.engine_name == "events":
            return self.model.dt
        return step_of(self.model, self.t_max)

    @cached_property
    def tick(self) -> float:
        """Return the unit of the integer clock: the step, or else a tiny power of two."""
        model, kinetics = self.model, self.model.kinetics
        if model.dt:
            return model.dt
        rates = [*kinetics.exit_rates, *(space.decay for space in model.spaces)]
        if self.draws_ahead:
            fastest = max(*rates, model.space.hop_rate, kinetics.largest_rate(SIGNAL, 0))
            fastest = min(fastest, model.space.decay * MAX_SIGNAL_TICKS / _TICKS_PER_TIME)
        else:
            rates += [space.hop_rate / _HOPS_PER_TIME for space in model.spaces]
            rates += [max(term.rates) for term in kinetics.terms if not term.reads_signal]
            fastest = max(*rates, 1 / (self.step or math.inf) / _HOPS_PER_TIME) or 1 / self.t_max
        return math.ldexp(1.0, math.frexp(1 / (_TICKS_PER_TIME * fastest))[1])

    @property
    def delay_ticks(self) -> float:
        """Return the ticks from a cell's conversion to a typical one of its hits."""
        stages = self.stages
        assert stages
        rates = map(stages.exit_rate, stages.states[: stages.states.index(stages.emitter)])
        waiting = sum(1 / rate for rate in (self.model.space.decay, *rates) if rate)
        return 2 + (waiting + self.shedding_time(stages.emitter)) / self.tick

    @cached_property
    def bucket_bits(self) -> int:
        """Return log2 of the ticks in one bucket of the event engine's calendar.

        It bounds the number of empty steps for each event. Above 0 it selects the ordered loop,
        which alone knows doses and washes.
        """
        if self.delay_ticks <= _MOST_TICKS_PER_DELAY and not self.model.protocol:
            return 0
        return min(31, max(1, int(math.log2(self.delay_ticks / _WIDE_BUCKETS_PER_DELAY))))

    @property
    def wait_bits(self) -> int:
        """Return log2 of the ticks in which scores count a stay, so that no sum overflows."""
        rate = self.model.kinetics.exit_rates[self.scored[0]] if self.scored else 0
        mean_stay = 1 / (rate * self.tick) if rate else 0
        return int(min(mean_stay, 2.0**62) / _MOST_WAITS_PER_STAY).bit_length()

    def ticks(self, time: float) -> int:
        """Return the steps completed at `time`, forgiving the rounding of time/dt."""
        return math.floor(min(time / self.tick * STEP_ROUNDING, FOREVER))

    @property
    def dose_ticks(self) -> list[int]:
        """Return the ticks of the doses up to t_max. A later one has no effect."""
        return [self.ticks(time) for time in self.model.dose_times if time <= self.t_max]

    @property
    def wash_ticks(self) -> list[int]:
        return [self.ticks(time) for time in self.model.wash_times if time < self.horizon]

    @cached_property
    def _slowest_rate(self) -> float:
        kinetics = self.model.kinetics
        rates = [*kinetics.exit_rates, *(each.decay or each.diffusion for each in kinetics.signals)]
        return min((rate for rate in rates if rate > 0), default=1 / self.t_max)

    @cached_property
    def waiting_time(self) -> float | None:
        """Return the paper's t_WM, or None where a realization runs to true extinction."""
        if self.t_wait is not None:
            return self.t_wait
        return self.model.usual_wait(self._slowest_rate) if self.stopping == "waiting" else None

    @property
    def horizon(self) -> float:
        """Return a time that no scheduled event passes, except with a probability below
        exp(-50)."""
        return self.t_max + (self.waiting_time or 0) + 60 / self._slowest_rate

    @cached_property
    def sample_times(self) -> tuple[float, ...]:
        """Return 0, then `times` or else twenty round times in each of four decades, and t_max."""
        if self.times:
            return ascending((0.0, *self.times, self.t_max))
        dt, top = self.model.dt, math.floor(math.log10(self.t_max))
        round_times = (float(f"{m}e{e}") for e in range(top - 5, top) for m in _TIMES_PER_DECADE)
        inside = [t for t in round_times if self.t_max / 1e4 <= t < self.t_max]
        # Among the first steps, times between two steps would draw a staircase.
        return (
            0.0,
            *(t for t in inside if t >= 25 * dt or math.isclose(self.ticks(t) * dt, t)),
            self.t_max,
        )

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        """Return 0, and the powers of two up to size_limit."""
        size_bins = self.size_limit.bit_length() + 1 if self.size_limit else 0
        return tuple(1 << size_bin >> 1 for size_bin in range(size_bins))

    @property
    def keeps_history(self) -> bool:
        """Say whether each change of state must be kept."""
        return bool(self.observe or self.snapshots)

    def _dynamics(self) -> dict[str, Any]:
        # Each size limit has a stream of its own, so that one fit may take several ensembles.
        return {
            "seed": self.seed,
            "engine": self.engine_name,
            "engine_version": ENGINE_VERSIONS[self.engine_name],
        } | ({"size_limit": self.size_limit} if self.size_limit else {})

    @property
    def _resolution(self) -> str:
        cutoffs = (f"{each:.3g}" for each in cutoffs_of(self.model, self.t_max))
        return " ".join([f"{self.step:.9g}", *cutoffs])

    def identity(self) -> dict[str, Any]:
        """Return the normalised description that names stored work."""
        observed = {"L", "per_realization", "profile_radius", "snapshots", "scores", "times"}
        observed |= {"work_limit", "revision", "keeps_curves"}
        doses, is_lattice = len(self.dose_ticks), self.engine_name == "lattice"
        return (
            self._dynamics()
            | {"model": self.model.identity()}
            | ({"lattice": self._resolution} if is_lattice else {})
            | ({"scored": self.scored} if self.scores or self.size_limit else {})
            | ({"doses": doses} if doses < len(self.model.dose_times) else {})
            | ({} if self.size_limit else {"t_max": self.t_max, "t_wait": self.waiting_time})
            | self.model_dump(mode="json", include=observed, exclude_defaults=True)
            | ({"observe": [each.digest for each in self.observe]} if self.observe else {})
        )

    @cached_property
    def key(self) -> str:
        return _digest(self.identity()).hex()[:32]

    @cached_property
    def stream_key(self) -> tuple[int, int]:
        """Return the key of the random streams.

        It ignores what is observed, so that a snapshot shows the ensemble's realization. And it
        reads a scheme's numbers alone, so that their names and spelling change nothing.
        """
        physics = {"kinetics": astuple(self.model.kinetics), "model": self.model.settings()}
        digest = _digest(self._dynamics() | physics)
        return int.from_bytes(digest[:8], signed=True), int.from_bytes(digest[8:16], signed=True)


def size_experiment(
    model: Model, size_limit: int, seed: int = 1, engine: EngineName | None = None
) -> Experiment:
    """Return an experiment that follows clusters by size, and not by time.

    Its realizations run, however long it takes, until they die out or reach `size_limit`, as
    Kinetics.grows counts it. They are counted by the powers of two that they reach.
    """
    return Experiment(
        model=model,
        seed=seed,
        size_limit=size_limit,
        engine=engine,
        t_max=model.dt or 1 / (model.space.decay or 1),  # never used
    )


def _digest(description: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).digest()
