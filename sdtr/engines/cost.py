"""What a tally's `work` costs, in nominal seconds that are the same on every machine.

On the lattice, work counts the steps of tiles. On the event engine it counts conversions, whose
cost depends on the hits that each makes.
"""

from sdtr.engines.experiment import Experiment

WORK_PER_SECOND = 25e6  # at the base parameters
WORK_PER_REALIZATION = 50  # set-up and sums cost about as much as this many conversions
WORK_PER_TILE = 6  # and so does a step of one tile on the lattice

# Costs in units of work, for the stepped loop and for the ordered one.
_CONVERSION = (0.6, 1.8)
_HIT = (0.1, 0.17)
_HOP = 0.0007
_LONG_WALK = 2.2  # for each hit, in place of all its hops
_SHEDDING = 1.0  # more for each emission
_IN_DEPTH = 0.12  # more for each hit, in a dish or a tissue
# Walks of more hops than this scatter a cluster beyond the processor's caches. Each conversion
# then costs so much more, and in a dish or a tissue so does each hop.
_FAR_HOPS, _FAR_CONVERSION, _FAR_HOP_IN_DEPTH = 200, 9.0, 0.004


def conversions(experiment: Experiment, work: int, count: int) -> int:
    """Return the conversions that `count` realizations took on the event engine."""
    if experiment.engine_name != "events":
        raise ValueError("the lattice engine's work counts tile steps, not conversions")
    return work - WORK_PER_REALIZATION * count


def _cost(experiment: Experiment) -> float:
    if experiment.engine_name == "lattice":
        return 1.0
    model, loop = experiment.model, int(experiment.bucket_bits > 0)
    emissions = model.mu / model.hit_rate * model.w / model.w_t if model.mu * model.w else 0
    # The irradiated cell emits even where no other does.
    hits = max(emissions, 1 / WORK_PER_REALIZATION) * experiment.hits_drawn
    hops = model.space.hop_rate * model.signal_lifetime
    each, far_share = _HIT[loop] + _HOP * hops, 1 - _FAR_HOPS / max(hops, _FAR_HOPS)
    if experiment.has_long_walks:
        each = _HIT[loop] + _LONG_WALK
    elif model.space.has_depth and not model.uniform_signal:
        each += _IN_DEPTH + (2 * _HOP + far_share * _FAR_HOP_IN_DEPTH) * hops
    shedding = emissions * _SHEDDING if model.shedding else 0
    return _CONVERSION[loop] + far_share * _FAR_CONVERSION + shedding + hits * each


def nominal_seconds(experiment: Experiment, work: float) -> float:
    return work * _cost(experiment) / WORK_PER_SECOND


def work_within(experiment: Experiment, seconds: float) -> int:
    return max(1, int(seconds * WORK_PER_SECOND / _cost(experiment)))
