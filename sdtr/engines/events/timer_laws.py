"""Any linear scheme, as the tables of the loop that follows cells from state to state.

What happens at a constant rate waits in a *list* of like entries. Each state has a list of its
cells, which leave it, shed a hit or throw one at a neighbour. A state that lasts would throw in
vain for long, so there each pair of neighbours that can act has an entry of its own.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sdtr.engines.cells import Cells, new_cells
from sdtr.engines.events.distributions import alias_table
from sdtr.engines.events.long_walks import LongWalks, new_long_walks
from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array
from sdtr.engines.tally import EMPTY
from sdtr.model.expressions import NEIGHBOURS
from sdtr.model.kinetics import Kinetics
from sdtr.model.scheme import reachable

_MOST_THROWS = 16  # in one stay, on average
NO_MOVE, BY_CHANCE = EMPTY, -1  # in place of the state to which a cause takes a cell
OWN = 6  # the direction of a cell's own site, after those of its neighbours
DIRECTION_BITS = 3  # an action is packed as cause << DIRECTION_BITS | direction


class TimerLaws(NamedTuple):
    """A *cause* is a hit of each signal, then a throw from each state, and last a spontaneous move
    to each state."""

    cells: Cells
    states: int
    signals: int
    start: int
    neighbours: int
    sheds: bool
    # Over [interval, list]: the rate of an entry, and an alias table of its actions.
    totals: Array
    actions: Array
    action_bits: int
    may_be_void: Array  # by list
    own_list: Array  # by state, or 0 for a list that is always empty
    pair_list: Array  # by the state that is moved and that of its neighbour, or 0
    has_pairs: Array  # by state
    does_more: Array  # by state: whether it has pairs, delays or bursts
    outcomes: Array  # [cause, state]
    # The moves that hits and throws can make, in order of their cause.
    first_move: Array  # by cause
    sources: Array
    targets: Array
    chances: Array  # [interval, move], given that no earlier one was made
    may_feel: Array  # [state, signal]: now, or in any later state
    bursts: Array  # as hits, over [interval, state, signal]
    walks: LongWalks
    least_hops: Array  # by signal
    # By mode: the mean of the exponential number whose whole part counts a hit's hops, and the
    # mean ticks for which it stays on a site.
    hop_scale: Array
    dwell: Array


def _response(kinetics: Kinetics) -> Array:
    """Return the rates for one unit of each cause, over [interval, cause, state, target]."""
    states, signals = len(kinetics.states), len(kinetics.signals)
    rates = np.zeros((len(kinetics.changes) + 1, signals + states, states, states))
    for term in (term for term in kinetics.terms if term.factors):
        ((kind, of, *_),) = term.factors
        rates[:, of + signals * (kind == NEIGHBOURS), term.source, term.target] = term.rates
    return rates


def _may_feel(kinetics: Kinetics, feels: Array) -> Array:
    arrows = kinetics.arrows | {(state, kinetics.start) for state in kinetics.background}
    may_feel = np.zeros((EMPTY + 1, len(kinetics.signals)), bool)
    for state in kinetics.states:
        may_feel[state] = feels[: may_feel.shape[1], [*reachable([state], arrows)]].any(axis=1)
    return may_feel


def _alias_tables(lists: list[dict[int, Array]], intervals: int) -> tuple[Array, Array]:
    """Return the total rates and the tables, from each list's rates by action and interval."""
    width = max([2, *map(len, lists)])
    rates, actions = np.zeros((intervals, len(lists), width)), np.zeros((len(lists), width), int)
    for place, own in enumerate(lists):
        for column, (action, rate) in enumerate(own.items()):
            rates[:, place, column], actions[place, column] = rate, action
    tables = np.zeros((intervals, len(lists), 1 << (width - 1).bit_length(), 3), np.int64)
    for interval, place in np.argwhere(rates.any(axis=2)):
        tables[interval, place] = alias_table(rates[interval, place], actions[place])
    return rates.sum(axis=2), tables


def _outcomes(chances: Array) -> Array:
    """Return the state to which each cause takes a cell in each state, where that is certain."""
    _, causes, states, _ = chances.shape
    outcomes = np.full((causes + states, EMPTY + 1), NO_MOVE, np.int8)
    for cause, state, target in np.argwhere(chances.any(axis=0))[::-1]:
        is_certain = (chances[:, cause, state, target] >= 1).all()
        outcomes[cause, state] = target if is_certain else BY_CHANCE
    outcomes[causes:] = np.arange(states)[:, None]
    return outcomes


def _leaving(walks: LongWalks, is_thinned: Array) -> LongWalks:
    """Return the walks with only those hits of the thinned signals that make a hop."""
    shares, landing = walks.shares.copy(), walks.landing_share.copy()
    mean_hops = walks.mean_age * walks.hop_probability
    for signal in np.flatnonzero(is_thinned):
        modes = slice(*walks.first_mode[signal : signal + 2])
        kept = np.cumsum(np.diff(shares[modes], prepend=0) / (1 + 1 / mean_hops[modes]))
        shares[modes], landing[signal] = kept / kept[-1], landing[signal] * kept[-1]
    return walks._replace(shares=shares, landing_share=landing)


def new_timer_laws(experiment: Experiment) -> TimerLaws:
    model, tick, cells = experiment.model, experiment.tick, new_cells(experiment)
    kinetics, neighbours, response = model.kinetics, 2 * model.dimension, _response(model.kinetics)
    states, signals = len(kinetics.states), len(kinetics.signals)
    largest, feels = response.sum(axis=3).max(axis=(0, 2)), response.sum(axis=(0, 3)) > 0
    may_feel, emits = _may_feel(kinetics, feels), (cells.bursts + cells.shedding).any(axis=0)
    # A hit that makes no hop is needless if no cell that emits it can ever feel it.
    diffuses = np.array([space.hop_rate > 0 for space in model.spaces], bool)
    is_thinned = diffuses & ~(emits & may_feel[:states]).any(axis=0)
    walks = _leaving(new_long_walks(model.spaces, tick, draws_modes=True), is_thinned)
    hits = largest[:signals] * walks.landing_share / [space.decay for space in model.spaces]
    throws = largest[signals:] * tick
    throws *= neighbours * throws <= _MOST_THROWS * cells.exit_rates.min(axis=0)

    def on_own_site(first_cause: int, rates: Array) -> dict[int, Array]:
        causes = enumerate(rates.T, first_cause)
        return {cause << DIRECTION_BITS | OWN: each for cause, each in causes if each.any()}

    lists, may_be_void, own_list = [dict[int, Array]()], [False], np.zeros(EMPTY + 1, int)
    is_delayed = np.isin(kinetics.states, cells.delays[:, 0])
    for state in kinetics.states:
        own = on_own_site(signals + states, cells.rates[:, state])
        own |= on_own_site(0, cells.shedding[:, state] * hits)
        for direction in range(neighbours if throws[state] else 0):
            own[signals + state << DIRECTION_BITS | direction] = throws[[state] * len(response)]
        if own:
            own_list[state] = len(lists)
            lists.append(own)
            may_be_void.append(not state or is_delayed[state] or feels[:, state].any())
    pair_list = np.zeros((EMPTY + 1, EMPTY + 1), int)
    for state, other in itertools.product(kinetics.states, repeat=2):
        if feels[signals + other, state] and not throws[other]:
            pair_list[state, other] = len(lists)
            lists.append(on_own_site(signals + states, response[:, signals + other, state] * tick))
            may_be_void.append(True)
    has_pairs = np.maximum(pair_list, pair_list.T).max(axis=0)[:states] > 0
    totals, actions = _alias_tables(lists, len(response))
    causes, sources, targets = np.nonzero(response.any(axis=0))
    left = largest[:, None, None] - (np.cumsum(response, axis=3) - response)
    chances = np.divide(response, left, np.zeros_like(response), where=left > 0)
    with np.errstate(divide="ignore"):  # a signal that does not diffuse
        hop_scale = 1 / np.log1p(1 / (walks.mean_age * walks.hop_probability))
    return TimerLaws(
        cells=cells,
        states=states,
        signals=signals,
        start=kinetics.start,
        neighbours=neighbours,
        sheds=bool(cells.shedding.any()),
        totals=totals,
        actions=actions,
        action_bits=actions.shape[2].bit_length() - 1,
        may_be_void=np.array(may_be_void, bool),
        own_list=own_list,
        pair_list=pair_list,
        has_pairs=has_pairs,
        does_more=np.isin(
            range(EMPTY + 1), np.flatnonzero(has_pairs | is_delayed | cells.bursts.any(axis=(0, 2)))
        ),
        outcomes=_outcomes(chances),
        first_move=np.searchsorted(causes, range(signals + states + 1)),
        sources=sources.copy(),
        targets=targets.copy(),
        chances=chances[:, causes, sources, targets].copy(),
        may_feel=may_feel,
        bursts=cells.bursts * hits,
        walks=walks,
        least_hops=is_thinned.astype(int),
        hop_scale=hop_scale,
        dwell=1 / (1 / walks.mean_age + walks.hop_probability),
    )
