"""The model's rates as the probability laws that the event engine draws from.

A *hit* is one attempt of an emission's signal to convert a cell. docs/model.md derives its law.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sdtr.engines.events.distributions import (
    HOP_BITS,
    THRESHOLD_BITS,
    Table,
    alias_table,
    categorical,
    from_alias_table,
    geometric,
    poisson,
)
from sdtr.engines.events.long_walks import LongWalks, new_long_walks
from sdtr.engines.experiment import Experiment, leaving_probability
from sdtr.engines.jit import Array, Record, inline, signed, unsigned
from sdtr.engines.observables import FOREVER
from sdtr.engines.rng import next_word
from sdtr.model import Model
from sdtr.model.geometry import Space

_HOPS_PER_DRAW = 16
_UP_BITS = 8  # a draw is packed as the hops along z << _UP_BITS | those of them that go up
_LONGEST_STAY = 45  # mean stays; a longer one is rarer than 2^-64
_ENDLESS = 1 << 40  # layers; no walk is that long

# A path is a set of these: every way from S back to S, or to R.
VISITS_T, VISITS_D, ENDS_REMOVED = 1, 2, 4
PATH_BITS = 3  # a trajectory is packed as hits << PATH_BITS | path


class Depth(NamedTuple):
    is_present: bool
    layers: int  # of a dish, with that of the cells; 0 in a tissue
    rows: Array  # an alias table for each number of hops, one after another
    tables: Array  # [hops, (its first row, log2 of the number of its rows)]


def _table_for(hops: int) -> Array:
    """Return the table of how many hops are along z, and how many of those go up.

    Each hop goes up with probability 1/6, down with probability 1/6, and else stays in its layer.
    """
    pairs = [(along, up) for along in range(hops + 1) for up in range(along + 1)]
    ways = [math.comb(hops, z) * math.comb(z, up) * 4 ** (hops - z) for z, up in pairs]
    return alias_table(np.array(ways, float), np.array([z << _UP_BITS | up for z, up in pairs]))


@cache
def _tables() -> tuple[Array, Array]:
    tables = [_table_for(hops) for hops in range(_HOPS_PER_DRAW + 1)]
    sizes = np.array([*map(len, tables)])
    places = np.column_stack([np.cumsum(sizes) - sizes, np.log2(sizes).astype(np.int64)])
    return np.concatenate(tables), places


def new_depth(space: Space) -> Depth:
    layers = int(min(space.medium + 1, _ENDLESS)) if space.medium else 0
    return Depth(space.has_depth and not space.is_uniform, layers, *_tables())


@inline
def split_walk(depth: Depth, hops: int, word: int, stream: Record) -> tuple[int, int]:
    """Return how many of a free walk's hops go along z, and where they end."""
    along = up = 0
    while True:
        table = depth.tables[unsigned(min(hops, _HOPS_PER_DRAW))]
        random = signed(word >> unsigned(64 - THRESHOLD_BITS))
        drawn = from_alias_table(depth.rows[table[0] :], table[1], random)
        along, up = along + (drawn >> _UP_BITS), up + (drawn & (1 << _UP_BITS) - 1)
        hops -= _HOPS_PER_DRAW
        if hops <= 0:
            return along, 2 * up - along
        word = next_word(stream)


@inline
def ends_on_the_floor(depth: Depth, z: int) -> bool:
    """Say whether a free walk that ends at z is on the cells, once floor and lid have folded it."""
    return (z + 1) % (2 * depth.layers) <= 1


class Shedding(NamedTuple):
    hits_per_tick: tuple[float, float]  # of a cell in D, by whether it is bound for R
    longest: int  # the ticks of a stay that are drawn
    burst: float  # as the ticks of shedding that give as much signal


class Laws(NamedTuple):
    trajectory: Table  # of a cell that is hit
    seed_trajectory: Table  # of an irradiated cell
    stay_in_t: Table  # ticks beyond the first
    stay_in_d: Table
    walk: Table  # age and hops of a hit
    most_hits: int  # of one emission
    # If thinned, a cell bound for R makes only the hits that leave its site. Such a hit waits
    # there for a `departure`, hops, and then has the age and hops of any other ahead of it.
    is_thinned: bool
    departure: Table
    depth: Depth
    shedding: Shedding
    long_walks: LongWalks


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _paths_from_d(model: Model) -> dict[int, float]:
    return {VISITS_D: 1 - model.removal_from_d, VISITS_D | ENDS_REMOVED: model.removal_from_d}


def _paths_from_s(model: Model) -> dict[int, float]:
    """Return the probability of each path that a cell can take from S.

    A cell with no way out of T or D stays there, and its path is never completed.
    """
    to_t = _share(model.mu, model.hit_rate)
    to_d = to_t * _share(model.w, model.w_t)
    return {
        ENDS_REMOVED: 1 - to_t,
        VISITS_T: to_t * (model.w_ts / model.w_t if model.w_t else 1.0),
        VISITS_T | ENDS_REMOVED: to_t * _share(model.w_tr, model.w_t),
    } | {VISITS_T | path: to_d * probability for path, probability in _paths_from_d(model).items()}


def _trajectories(paths: dict[int, float], hits: dict[int, tuple[Array, Array]]) -> Table:
    """Return the table of paths, each with the number of hits that its emission makes."""
    laws = {path: hits[path & ENDS_REMOVED] if path & VISITS_D else poisson(0) for path in paths}
    probabilities = [paths[path] * weights for path, (weights, _) in laws.items()]
    values = [counts << PATH_BITS | path for path, (_, counts) in laws.items()]
    return categorical(np.concatenate(probabilities), np.concatenate(values))


def _stay(rate: float, tick: float) -> Table:
    return geometric(rate * tick) if rate else categorical(np.ones(1), np.array([FOREVER]))


def _new_shedding(experiment: Experiment, hits: tuple[float, float]) -> Shedding:
    model, signal = experiment.model, experiment.model.shedding * experiment.tick
    longest = experiment.shedding_time * (1 if model.sheds_forever else _LONGEST_STAY)
    per_tick = hits[0] * signal, hits[1] * signal
    return Shedding(per_tick, experiment.ticks(longest), _share(model.burst, signal))


def new_laws(experiment: Experiment) -> Laws:
    model, tick, is_thinned = experiment.model, experiment.tick, experiment.is_thinned
    long_walks, hop_probability = new_long_walks(experiment), 0.0
    hits = model.hit_rate * model.signal_lifetime  # of one unit of signal
    if model.uniform_signal:
        hits = hits * (1 - model.dilution) * model.space.share_on_cells
    elif long_walks.is_present:
        hits *= long_walks.landing_share
    elif model.D:
        hop_probability = min(1.0, model.space.hop_rate * tick / math.exp(-model.decay * tick))
    drawn = hits, hits  # by whether the emitter ends in R
    departure = walk = geometric(model.decay * tick, hop_probability, HOP_BITS)
    if is_thinned:
        # A law that is never used must not size the buffers.
        drawn = hits if model.w_ds else 0.0, hits * leaving_probability(model)
        resting = -math.log1p(-min(hop_probability, 1 - 2.0**-53))
        departure = geometric(model.decay * tick + resting, 0.0, HOP_BITS)
    bursts = {0: poisson(drawn[0] * model.burst), ENDS_REMOVED: poisson(drawn[1] * model.burst)}
    shedding = _new_shedding(experiment, drawn)
    most = max(drawn) * model.burst + max(shedding.hits_per_tick) * shedding.longest
    return Laws(
        trajectory=_trajectories(_paths_from_s(model), bursts),
        seed_trajectory=_trajectories(_paths_from_d(model), bursts),
        stay_in_t=_stay(model.w_t, tick),
        stay_in_d=_stay(model.w_d, tick),
        walk=walk,
        most_hits=int(poisson(most)[1].max()),
        is_thinned=is_thinned,
        departure=departure,
        depth=new_depth(model.space),
        shedding=shedding,
        long_walks=long_walks,
    )
