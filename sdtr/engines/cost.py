"""What a tally's `work` costs, in nominal seconds that are the same on every machine.

On the lattice, work counts the steps of tiles. On the event engine it counts conversions, whose
cost depends on the hits that each makes, or in the loop of timers its events and hits.
"""

from sdtr.engines.experiment import LONG_WALK, Experiment

WORK_PER_SECOND = 25e6  # at the base parameters
WORK_PER_REALIZATION = 50  # set-up and sums cost about as much as this many conversions
WORK_PER_TILE = 6  # and so does a step of one tile on the lattice

# In units of work: a conversion in the stepped loop and in the ordered one, a hit, and one of its
# hops. A budget needs no more than the order of magnitude.
_CONVERSION, _HIT, _HOP = (0.6, 1.1), 0.12, 0.003
_EVENT = 1.0


def _cost(experiment: Experiment) -> float:
    if experiment.engine_name == "lattice":
        return 1.0
    if not (stages := experiment.stages):
        return _EVENT
    emissions = sum(
        share for path, share in stages.paths_after(0).items() if stages.emitter in path
    )
    # The irradiated cell emits even where no other does.
    hits = max(emissions, 1 / WORK_PER_REALIZATION) * experiment.hits_drawn
    hops = min(experiment.model.space.hop_rate * experiment.signal_lifetime, max(LONG_WALK))
    return _CONVERSION[experiment.bucket_bits > 0] + hits * (_HIT + _HOP * hops)


def nominal_seconds(experiment: Experiment, work: float) -> float:
    return work * _cost(experiment) / WORK_PER_SECOND


def work_within(experiment: Experiment, seconds: float) -> int:
    return max(1, int(seconds * WORK_PER_SECOND / _cost(experiment)))
