"""Which cell each site holds at the start, which are irradiated, and when doses and washes come."""

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array, Record, inline, kernel, routine
from sdtr.engines.rng import new_stream, next_uniform, start_stream, to_uniform, word_at
from sdtr.engines.tally import EMPTY
from sdtr.model import Model

_PACKING = np.array([1, 1 << 21, 1 << 42])  # makes one number of a site


class Substrate(NamedTuple):
    has_gaps: bool
    dilution: float
    mask: Array  # without rows if there is no mask
    is_tiled: bool
    mixture: (
        Array  # the shares of the states at the start, cumulated; empty if all are in the first
    )
    targets: Array  # rows of (x, y, z): the sites that the radiation can reach
    reach: int  # their largest coordinate
    targets_hold_cells: bool
    dose: float
    doses: Array  # their ticks
    washes: Array


def _targets(model: Model) -> Array:
    """Return the named sites, or else those of the disc, which in a tissue is a ball."""
    sites = np.array(model.named_sites)
    if not sites.size:
        reach = int(model.irradiated_radius)
        squares = reduce(np.add.outer, [np.arange(-reach, reach + 1) ** 2] * model.dimension)
        sites = np.argwhere(squares <= model.irradiated_radius**2) - reach
    return np.ascontiguousarray(np.pad(sites, [(0, 0), (0, 3 - sites.shape[1])]), np.int32)


def new_substrate(experiment: Experiment) -> Substrate:
    doses, washes = (np.array(t, np.int64) for t in (experiment.dose_ticks, experiment.wash_ticks))
    return _substrate_of(experiment.model)._replace(doses=doses, washes=washes)


@lru_cache(maxsize=2)
def _substrate_of(model: Model) -> Substrate:
    """Return the substrate without its times."""
    targets, shares = _targets(model), np.trim_zeros(model.kinetics.initial, "b")
    return Substrate(
        has_gaps=model.has_gaps,
        dilution=model.dilution,
        mask=np.zeros((0, 0), np.uint8) if model.mask is None else model.mask.cells(),
        is_tiled=model.tile,
        mixture=np.cumsum(shares)[:-1],
        targets=targets,
        reach=int(np.abs(targets).max()),
        targets_hold_cells=bool(model.named_sites),
        dose=model.irradiated_fraction,
        doses=np.zeros(0, np.int64),
        washes=np.zeros(0, np.int64),
    )


@inline
def count_before(ticks: Array, tick: float) -> int:
    """Return how many of these ascending ticks come before one."""
    low, high = 0, ticks.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ticks[middle] < tick else (low, middle)
    return low


@inline
def _hashed(stream: Record, purpose: int, x: int, y: int, z: int) -> float:
    """Return a uniform number that belongs to a site, and so needs no memory and no order."""
    # The purpose is part of the counter, since salts that differ by 1 give related words.
    counter = (z << 48) + (y << 32) + (purpose << 31) + x
    return to_uniform(word_at(stream.salt, stream.offset, counter))


@routine
def is_empty(substrate: Substrate, stream: Record, x: int, y: int, z: int) -> bool:
    """Say whether the mask or the dilution leaves a site empty."""
    rows, columns = substrate.mask.shape
    if rows:
        row, column = rows // 2 - y, columns // 2 + x
        if substrate.is_tiled:
            row, column = row % rows, column % columns
        if not (0 <= row < rows and 0 <= column < columns and substrate.mask[row, column]):
            return True
    return _hashed(stream, 0, x, y, z) < substrate.dilution


@inline
def first_state(substrate: Substrate, stream: Record, x: int, y: int, z: int) -> int:
    """Return the state in which the cell on a site begins, if there is one."""
    if not substrate.mixture.size:
        return 0
    return count_before(substrate.mixture, _hashed(stream, 1, x, y, z) + 2.0**-54)


@inline
def state_at_start(substrate: Substrate, stream: Record, x: int, y: int, z: int) -> int:
    if substrate.has_gaps and is_empty(substrate, stream, x, y, z):
        return EMPTY
    return first_state(substrate, stream, x, y, z)


@inline
def is_irradiated(substrate: Substrate, stream: Record, x: int, y: int, z: int) -> bool:
    struck = next_uniform(stream) < substrate.dose
    return struck and (substrate.targets_hold_cells or not is_empty(substrate, stream, x, y, z))


@kernel
def _find_states(
    substrate: Substrate,
    stream: Record,
    key: tuple[int, int],
    number: int,
    sites: Array,
    is_named: Array,
    out: Array,
) -> None:
    start_stream(stream, key, number)
    for site in range(out.size):
        x, y, z = sites[0, site], sites[1, site], sites[2, site]
        is_gap = not is_named[site] and is_empty(substrate, stream, x, y, z)
        out[site] = EMPTY if is_gap else first_state(substrate, stream, x, y, z)


def states_at_start(experiment: Experiment, realization: int, x: Any, y: Any, z: Any = 0) -> Array:
    """Return the state of each of these sites before one realization's first dose. An empty site
    has the number after the last state's."""
    model, shaped = experiment.model, np.array(np.broadcast_arrays(x, y, z), int)
    substrate, sites = _substrate_of(model), shaped.reshape(3, -1)
    is_named, found = np.zeros(sites.shape[1], bool), np.empty(sites.shape[1], np.uint8)
    if substrate.targets_hold_cells and substrate.has_gaps:
        is_named = np.isin(_PACKING @ sites, substrate.targets @ _PACKING)
    _find_states(
        substrate, new_stream(), experiment.stream_key, realization, sites, is_named, found
    )
    found[(sites[2] != 0) & (model.dimension == 2)] = EMPTY
    if side := experiment.L:
        found[((sites + side // 2) // side).any(axis=0)] = EMPTY
    return np.minimum(found, len(model.scheme.states)).reshape(shaped.shape[1:])


def holds_cell(experiment: Experiment, realization: int, x: Any, y: Any, z: Any = 0) -> Array:
    """Say for each of these sites whether it holds a cell in one realization."""
    return states_at_start(experiment, realization, x, y, z) < len(experiment.model.scheme.states)
