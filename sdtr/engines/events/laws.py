"""The model's rates as the distributions that the event engine draws from."""

import math
from typing import NamedTuple

import numpy as np

from sdtr.engines.census import FOREVER
from sdtr.engines.events.depth import Depth, new_depth
from sdtr.engines.events.tables import HOP_BITS, Table, categorical, geometric, poisson
from sdtr.engines.experiment import leaving_chance
from sdtr.engines.jit import Array
from sdtr.model import Model

# A path is a set of these: every way from S back to S, or to R.
VISITS_T, VISITS_D, ENDS_REMOVED = 1, 2, 4
PATH_BITS = 3  # a fate is packed as hits << PATH_BITS | path


class Laws(NamedTuple):
    fate: Table  # of a cell that is hit
    seed_fate: Table  # of an irradiated cell
    stay_in_t: Table  # ticks beyond the first
    stay_in_d: Table
    walk: Table  # age and hops of a hit
    most_hits: int  # of one emission
    # If thinned, a cell bound for R throws only the hits that leave its site. Such a hit waits
    # there for a `departure`, hops, and then has the age and hops of any other ahead of it.
    is_thinned: bool
    departure: Table
    depth: Depth


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _paths_from_d(model: Model) -> dict[int, float]:
    return {VISITS_D: 1 - model.removal_from_d, VISITS_D | ENDS_REMOVED: model.removal_from_d}


def _paths_from_s(model: Model) -> dict[int, float]:
    """Return the chance of each path that a cell can take from S.

    A cell with no way out of T or D stays there, and its path is never completed.
    """
    to_t = _share(model.mu, model.hit_rate)
    to_d = to_t * _share(model.w, model.w_t)
    return {
        ENDS_REMOVED: 1 - to_t,
        VISITS_T: to_t * (model.w_ts / model.w_t if model.w_t else 1.0),
        VISITS_T | ENDS_REMOVED: to_t * _share(model.w_tr, model.w_t),
    } | {VISITS_T | path: to_d * chance for path, chance in _paths_from_d(model).items()}


def _fates(paths: dict[int, float], hits: dict[int, tuple[Array, Array]]) -> Table:
    """Return the table of paths, each with the number of hits that its emission throws."""
    laws = {path: hits[path & ENDS_REMOVED] if path & VISITS_D else poisson(0) for path in paths}
    chances = [paths[path] * weights for path, (weights, _) in laws.items()]
    values = [counts << PATH_BITS | path for path, (_, counts) in laws.items()]
    return categorical(np.concatenate(chances), np.concatenate(values))


def _stay(rate: float, tick: float) -> Table:
    return geometric(rate * tick) if rate else categorical(np.ones(1), np.array([FOREVER]))


def new_laws(model: Model, tick: float, is_thinned: bool = False) -> Laws:
    hits = model.hits_per_emission
    if model.uniform_signal:
        hits, hop_chance = hits * (1 - model.dilution) * model.space.share_on_cells, 0.0
    elif model.D == 0:
        hop_chance = 0.0
    else:
        hop_chance = min(1.0, model.space.hop_rate * tick / math.exp(-model.decay * tick))
    # By whether the emitter ends in R. A law that is never used must not size the buffers.
    thrown = dict.fromkeys((0, ENDS_REMOVED), poisson(0 if is_thinned and not model.w_ds else hits))
    departure = walk = geometric(model.decay * tick, hop_chance, HOP_BITS)
    if is_thinned:
        thrown[ENDS_REMOVED] = poisson(hits * leaving_chance(model))
        resting = -math.log1p(-min(hop_chance, 1 - 2.0**-53))
        departure = geometric(model.decay * tick + resting, 0.0, HOP_BITS)
    return Laws(
        fate=_fates(_paths_from_s(model), thrown),
        seed_fate=_fates(_paths_from_d(model), thrown),
        stay_in_t=_stay(model.w_t, tick),
        stay_in_d=_stay(model.w_d, tick),
        walk=walk,
        most_hits=max(int(counts.max()) for _, counts in thrown.values()),
        is_thinned=is_thinned,
        departure=departure,
        depth=new_depth(model.space),
    )
