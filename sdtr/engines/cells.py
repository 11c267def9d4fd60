"""What a cell does of itself, as tables for the kernels that follow it from state to state.

Rates are for one tick, and tables that depend on time have a row for each interval.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sdtr.engines.engine import NOTES
from sdtr.engines.experiment import FOREVER, Experiment
from sdtr.engines.history import log_change
from sdtr.engines.jit import Array, Record, inline, routine, seldom, unsigned
from sdtr.engines.observables import Observables, count_move, reach_next_bin
from sdtr.engines.rng import next_exponential, next_uniform

NEVER = 2 * FOREVER
_MOST_SUMMED = 16  # so many uniform numbers are faster than a rejection, and cannot underflow


class Cells(NamedTuple):
    ends: Array  # the tick at which each interval ends
    rates: Array  # of spontaneous moves, over [interval, state, target]
    exit_rates: Array  # their sums over the targets
    delays: Array  # rows of (source, target, mean, shape)
    bursts: Array  # [interval, state, signal]
    shedding: Array
    marks: Array  # the ticks of doses, washes and changes of rates, and then NEVER


def new_cells(experiment: Experiment) -> Cells:
    kinetics, tick = experiment.model.kinetics, experiment.tick
    changes, states = [*map(experiment.ticks, kinetics.changes)], len(kinetics.states)
    rates = np.zeros((len(changes) + 1, states, states))
    for term in (term for term in kinetics.terms if not term.factors):
        rates[:, term.source, term.target] = np.multiply(term.rates, tick)
    bursts, shedding = np.zeros((2, len(rates), states, len(kinetics.signals)))
    for place, signal in enumerate(kinetics.signals):
        for table, amounts in ((bursts, signal.bursts), (shedding, signal.shed)):
            for state, values in amounts.items():
                table[:, state, place] = values
    delays = [each._replace(mean=experiment.ticks(each.mean)) for each in kinetics.delays]
    return Cells(
        ends=np.array([*changes, math.inf]),
        rates=rates,
        exit_rates=rates.sum(axis=2),
        delays=np.array(delays, float).reshape(-1, 4),
        bursts=bursts,
        shedding=shedding * tick,
        marks=np.unique([*changes, *experiment.dose_ticks, *experiment.wash_ticks, NEVER]),
    )


@inline
def draw_in_proportion(weights: Array, total: float, stream: Record) -> int:
    """Return the place of a weight, or -1 with the share of `total` that they leave."""
    left = next_uniform(stream) * total
    for place in range(weights.size):
        left -= weights[place]
        if left < 0:
            return place
    return -1


@inline
def draw_one_of(weights: Array, total: float, stream: Record) -> int:
    """Return the place of one of the weights, whose sum is `total` but for rounding."""
    place = -1
    while place < 0:
        place = draw_in_proportion(weights, total, stream)
    return place


@routine
def draw_gamma(stream: Record, shape: float) -> float:
    """Draw a gamma number, as a short sum of exponential ones, or else by Marsaglia and Tsang, ACM
    Trans. Math. Softw. 26, 363 (2000)."""
    if shape <= _MOST_SUMMED and shape == int(shape):
        product = 1.0
        for _ in range(int(shape)):
            product *= 1 - next_uniform(stream)
        return -math.log(product)
    boost = math.exp(-next_exponential(stream) / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        normal = math.sqrt(2 * next_exponential(stream)) * math.cos(math.tau * next_uniform(stream))
        v, height = (1 + normal / math.sqrt(9 * d)) ** 3, 1 - next_uniform(stream)
        if v > 0 and (
            height < 1 - 0.0331 * normal**4
            or math.log(height) < normal**2 / 2 + d * (1 - v + math.log(v))
        ):
            return d * v * boost


@inline
def first_delay(cells: Cells, stream: Record, state: int) -> tuple[float, int]:
    """Return the length and the target of the first delay out of a state to end."""
    first, target = math.inf, 0
    for row in range(cells.delays.shape[0]):
        if cells.delays[row, 0] == state:
            length, shape = cells.delays[row, 2], cells.delays[row, 3]
            if shape < math.inf:
                length *= draw_gamma(stream, shape) / shape
            if length < first:
                first, target = length, int(cells.delays[row, 1])
    return first, target


@inline
def _add_to_cluster(
    size_bins: Array, state: Record, tick: int, cells: int, x: int, y: int, z: int
) -> None:
    state.size += cells
    state.x += x
    state.y += y
    state.z += z
    state.r2 += x * x + y * y + z * z
    if seldom(state.size == 1 << state.size_bin):
        reach_next_bin(size_bins, state, tick)


@inline
def record_move(
    workspace: Any,
    observables: Observables,
    tick: int,
    site: tuple[int, int, int],
    before: int,
    after: int,
    is_first: bool,
) -> None:
    """Report a change of state. Changes must come in order of time."""
    state, (x, y, z) = workspace.state, site
    is_wanted = seldom(workspace.history.size > 0) and tick <= observables.last_tick
    if is_wanted and not log_change(workspace.history, state, tick, x, y, z, before, after):
        state.status = NOTES
    if not workspace.size_bins.shape[0]:
        count_move(observables, tick, site, before, after, is_first)
    elif state.size_bin < workspace.size_bins.shape[0] - 1:
        grows = observables.grows[unsigned(before), unsigned(after)]
        _add_to_cluster(workspace.size_bins, state, tick, grows, x * grows, y * grows, z * grows)
