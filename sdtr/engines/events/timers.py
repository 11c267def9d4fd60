"""The event loop for any linear scheme, which follows each cell from state to state.

Entries of the lists act in blocks of events that are drawn together. Within a block each list has a
fixed number of *places*, so the total rate is constant, and an event at an empty place is idle.
Hits in flight and delays wait in a heap. Nothing is ever searched for: each move has a *stamp*, and
an entry or a delay is void if its cell has a later one.
"""

import math
from typing import NamedTuple

import numpy as np

from sdtr.engines.cells import NEVER, draw_gamma, first_delay, record_move
from sdtr.engines.cost import WORK_PER_REALIZATION
from sdtr.engines.elementary import log2
from sdtr.engines.engine import EVENTS, FINE, NOTES, SIDE, STOPPED, TILES, Buffer, untouched_zeros
from sdtr.engines.events.distributions import from_alias_table
from sdtr.engines.events.long_walks import draw_mode, end_of_walk, poisson_number
from sdtr.engines.events.sites import (
    AXIS_BITS,
    Bricks,
    SiteLayout,
    clear_bricks,
    place_of,
    position_at,
    site_at,
    site_in_bricks,
    unpacked,
)
from sdtr.engines.events.state import new_sites, site_buffers
from sdtr.engines.events.timer_laws import BY_CHANCE, DIRECTION_BITS, NO_MOVE, OWN, TimerLaws
from sdtr.engines.experiment import FOREVER, Experiment
from sdtr.engines.heap import BYTES_PER_EVENT, Heap, first_time, new_heap, pop, push
from sdtr.engines.history import FIELDS
from sdtr.engines.jit import (
    Array,
    Record,
    choose,
    cold,
    inline,
    kernel,
    maximum,
    multiply_high,
    new_record,
    routine,
    seldom,
    signed,
    unsigned,
)
from sdtr.engines.observables import (
    CLUSTER_FIELDS,
    Observables,
    Sums,
    add_up,
    forget_cluster,
    is_complete,
    is_cut_short,
    new_size_bins,
    reset_observables,
    spend,
)
from sdtr.engines.rng import (
    fill_words,
    new_stream,
    next_exponential,
    next_uniform,
    start_stream,
    to_uniform,
)
from sdtr.engines.substrate import Substrate, count_before, first_state, state_at_start

# A site's word is stamp << 7 | whether its cell has changed | state. An event's word has in those
# seven bits the target of a delay, the signal of a hit, or the direction of a pair.
_STAMP_BITS, _CHANGED, _STATE = 7, 64, 63
_HIT, _NO_CAUSE = 64, -1
_STEPS = np.array([*(sign << axis * AXIS_BITS for axis in range(3) for sign in (1, -1)), 0])
_SMALLEST_BLOCK, _LARGEST_BLOCK = 8, 256  # events
# A list has at most so many places to spare, and all of them add at most this share to the rate.
_SPARE_PLACES, _SPARE_SHARE = 24, 0.3
_ENTRY = np.dtype([("position", np.int64), ("word", np.int64)])
_MOVE = np.dtype([*_ENTRY.descr, ("tick", np.int64), ("after", np.int64)])


class Timers(NamedTuple):
    """All that this loop reads and writes. Stamps run on from one realization to the next, so that
    `sites` is never cleared."""

    grid: SiteLayout
    bricks: Bricks
    sites: Array
    entries: Array  # [list, place]
    sizes: Array  # of the lists
    places: Array
    # By event of a block.
    words: Array
    lists: Array
    indices: Array
    actions: Array
    gaps: Array  # exponential numbers: for its time, and for a hit that it sheds
    moves: Array  # those that have yet to be recorded
    stay_sums: Array  # running sums of exponential numbers, for the ages of hits
    heap: Heap
    history: Array
    size_bins: Array
    stream: Record
    state: Record


def timer_buffers(experiment: Experiment, laws: TimerLaws) -> dict[int, Buffer]:
    row_bytes = 16 * laws.totals.shape[1] + 8 * len(FIELDS) * experiment.keeps_history
    return site_buffers(experiment, 8) | {
        EVENTS: Buffer(1 << 20, 1 << 32, lambda events: events * BYTES_PER_EVENT),
        NOTES: Buffer(1 << 18, 1 << 30, lambda rows: rows * row_bytes),
    }


def new_timers(experiment: Experiment, laws: TimerLaws, sizes: dict[int, int]) -> Timers:
    (grid, bricks), lists = new_sites(experiment, sizes), laws.totals.shape[1]
    fields = ("epoch", "stamp", "interval", "washes", "moves", "is_outgrown", "history", "status")
    chosen, indices, actions = np.zeros((3, _LARGEST_BLOCK), np.int64)
    return Timers(
        grid=grid,
        bricks=bricks,
        sites=untouched_zeros((grid.mask + 1,), np.int64),
        entries=untouched_zeros((lists, sizes[NOTES]), _ENTRY),
        sizes=np.zeros(lists, np.int64),
        places=np.zeros(lists, np.int64),
        words=np.zeros(_LARGEST_BLOCK, np.uint64),
        lists=chosen,
        indices=indices,
        actions=actions,
        gaps=np.zeros((2, _LARGEST_BLOCK)),
        moves=np.zeros(2 * _LARGEST_BLOCK, _MOVE),
        stay_sums=np.zeros(_LARGEST_BLOCK // 2),
        heap=new_heap(sizes[EVENTS]),
        history=untouched_zeros((sizes[NOTES] * experiment.keeps_history, len(FIELDS)), np.int64),
        size_bins=new_size_bins(experiment),
        stream=new_stream(),
        state=new_record(*fields, "stays_left", *CLUSTER_FIELDS),
    )


@inline
def _check_reach(world: Timers, position: int) -> None:
    """Ask for a larger grid unless it holds this site's neighbours."""
    x, y, z = unpacked(position)
    if seldom(maximum(maximum(abs(x), abs(y)), abs(z)) >= world.grid.reach - 1):
        world.state.status = SIDE


@routine
def _first_look(substrate: Substrate, world: Timers, position: int) -> int:
    _check_reach(world, position)
    x, y, z = unpacked(position)
    state = state_at_start(substrate, world.stream, x, y, z)
    return int(world.state.epoch << _STAMP_BITS | state)


@inline
def _look_up(substrate: Substrate, world: Timers, position: int) -> int:
    """Return the place of a site, whose word is written when it is first looked at."""
    x, y, _ = unpacked(position)
    if world.bricks.corners.size:
        place: int = unsigned(site_in_bricks(world.bricks, position))
    else:
        place = place_of(world.grid, site_at(world.grid, x, y))
    if seldom(world.sites[place] >> _STAMP_BITS < world.state.epoch):
        world.sites[place] = _first_look(substrate, world, position)
    return place


@inline
def _is_void(site: int, word: int) -> bool:
    return site >> _STAMP_BITS > word >> _STAMP_BITS


@inline
def _enlist(world: Timers, into: int, position: int, direction: int) -> None:
    size = world.sizes[unsigned(into)]
    if seldom(size >= world.places[unsigned(into)]):
        world.state.is_outgrown = 1
        if size == world.entries.shape[1]:
            world.state.status = NOTES
            return
    entry = world.entries[unsigned(into), unsigned(size)]
    entry.position, entry.word = position, world.state.stamp << _STAMP_BITS | direction
    world.sizes[unsigned(into)] = size + (into > 0)


@inline
def _schedule(world: Timers, time: float, position: int, stamp: int, what: int) -> None:
    if seldom(not push(world.heap, time, position, stamp << _STAMP_BITS | what)):
        world.state.status = EVENTS


@routine
def _fill_exponential(world: Timers, numbers: Array, mean: float) -> None:
    words = world.words[: numbers.size]
    fill_words(world.stream, words)
    for i in range(numbers.size):
        numbers[i] = -math.log(2) * mean * log2(to_uniform(words[i] | unsigned(1 << 11)))


@inline
def _sum_of_stays(world: Timers, count: int) -> float:
    """Return the sum of so many exponential numbers of mean 1."""
    sums, state = world.stay_sums, world.state
    if seldom(count > sums.size // 4):
        return draw_gamma(world.stream, float(count))
    if seldom(count > state.stays_left):
        _fill_exponential(world, sums, 1.0)
        for place in range(1, sums.size):
            sums[place] += sums[place - 1]
        state.stays_left = sums.size - 1
    state.stays_left -= count
    return float(sums[unsigned(state.stays_left + count)] - sums[unsigned(state.stays_left)])


@inline
def _emit(
    laws: TimerLaws,
    substrate: Substrate,
    world: Timers,
    now: float,
    position: int,
    signal: int,
    exponential: float,
) -> None:
    """Schedule a hit, unless its cell can never feel it. The count of washes is its stamp.

    Its hops are a geometric number, which `exponential` gives, and its age is the sum of its stays.
    """
    mode = unsigned(draw_mode(laws.walks, signal, world.stream))
    hops = laws.least_hops[unsigned(signal)] + int(exponential * laws.hop_scale[mode])
    x, y, z = end_of_walk(laws.walks, hops, world.stream)
    target = position + x + (y << AXIS_BITS) + (z << 2 * AXIS_BITS)
    _check_reach(world, target)
    state = world.sites[_look_up(substrate, world, target)] & _STATE
    if laws.may_feel[unsigned(state), unsigned(signal)]:
        age = _sum_of_stays(world, hops + 1) * laws.dwell[mode]
        _schedule(world, now + age, target, world.state.washes, _HIT | signal)


@inline
def _pair_with_neighbours(
    laws: TimerLaws, substrate: Substrate, world: Timers, position: int, state: int
) -> None:
    for direction in range(laws.neighbours):
        beside = position + _STEPS[direction]
        other = unsigned(world.sites[_look_up(substrate, world, beside)] & _STATE)
        own, others = laws.pair_list[unsigned(state), other], laws.pair_list[other, unsigned(state)]
        if own:
            _enlist(world, own, position, direction)
        if others:
            _enlist(world, others, beside, direction ^ 1)


@routine
def _start_the_rest(
    laws: TimerLaws, substrate: Substrate, world: Timers, now: float, position: int, state: int
) -> int:
    """Start the pairs, the delay and the bursts of a cell that has moved. Return the hits."""
    if laws.has_pairs[unsigned(state)]:
        _pair_with_neighbours(laws, substrate, world, position, state)
    delay, target = first_delay(laws.cells, world.stream, state)
    if delay < math.inf:
        _schedule(world, now + delay, position, world.state.stamp, target)
    hits = 0
    for signal in range(laws.signals):
        mean = laws.bursts[world.state.interval, state, signal]
        for _ in range(poisson_number(world.stream, mean) if mean else 0):
            _emit(laws, substrate, world, now, position, signal, next_exponential(world.stream))
            hits += 1
    return hits


@inline
def _draw_outcome(laws: TimerLaws, world: Timers, cause: int, state: int) -> int:
    move, stop = laws.first_move[unsigned(cause)], laws.first_move[unsigned(cause + 1)]
    while move < stop:
        if laws.sources[unsigned(move)] == state:
            chance = laws.chances[unsigned(world.state.interval), unsigned(move)]
            if chance >= 1 or next_uniform(world.stream) < chance:
                return int(laws.targets[unsigned(move)])
        move += 1
    return NO_MOVE


@inline
def _act(
    laws: TimerLaws,
    substrate: Substrate,
    world: Timers,
    observables: Observables,
    now: float,
    position: int,
    cause: int,
) -> None:
    """Let a cause act on a site. If it moves the cell, start all that the cell does then."""
    place = _look_up(substrate, world, position)
    word = world.sites[place]
    after = signed(laws.outcomes[unsigned(cause), unsigned(word & _STATE)])
    if after == BY_CHANCE:
        after = _draw_outcome(laws, world, cause, word & _STATE)
    # Whether the cell moves is a coin toss, so nothing branches on it.
    state, moves = world.state, after != NO_MOVE
    state.stamp += 1
    world.sites[place] = choose(moves, state.stamp << _STAMP_BITS | _CHANGED | after, word)
    move = world.moves[unsigned(state.moves)]
    move.tick, move.position, move.word, move.after = _tick(now), position, word, after
    state.moves += moves
    _enlist(world, laws.own_list[unsigned(after)], position, OWN)
    if laws.does_more[unsigned(after)]:
        spend(observables, _start_the_rest(laws, substrate, world, now, position, after))


@routine
def _record_moves(world: Timers, observables: Observables) -> None:
    for move in world.moves[: world.state.moves]:
        site, is_first = unpacked(move.position), move.word & _CHANGED == 0
        record_move(world, observables, move.tick, site, move.word & _STATE, move.after, is_first)
    world.state.moves = 0


@inline
def _tick(time: float) -> int:
    return int(time) if time < FOREVER else FOREVER


@inline
def _spontaneous(laws: TimerLaws, target: int) -> int:
    """Return the cause that moves any cell to a state."""
    return laws.signals + laws.states + target


@inline
def _from_the_heap(laws: TimerLaws, substrate: Substrate, world: Timers) -> tuple[int, int]:
    """Land a hit or end a delay. Return a position, and the cause that acts there if any."""
    position, word = pop(world.heap)
    if word & _HIT:
        return position, _NO_CAUSE if word >> _STAMP_BITS < world.state.washes else word & _STATE
    is_void = _is_void(world.sites[_look_up(substrate, world, position)], word)
    return position, _NO_CAUSE if is_void else _spontaneous(laws, word & _STATE)


@inline
def _set_places(world: Timers, rates: Array) -> float:
    """Give each list its places for a block, and return their total rate."""
    spare = total = 0.0
    for each in range(1, rates.size):
        spare += rates[each] * world.sizes[each] * _SPARE_SHARE / (rates.size - 1)
    for each in range(1, rates.size):
        more = int(spare / rates[each]) if rates[each] * _SPARE_PLACES > spare else _SPARE_PLACES
        if world.sizes[each] + more > world.entries.shape[1]:
            world.state.status, more = NOTES, 0
        world.places[each] = world.sizes[each] + more
        total += rates[each] * world.places[each]
    world.state.is_outgrown = 0
    return total


@routine
def _draw_block(laws: TimerLaws, world: Timers, events: int) -> None:
    """Draw the time to each event, its list, its place there and its action."""
    rates, tables = laws.totals[world.state.interval], laws.actions[world.state.interval]
    total, before = _set_places(world, rates), 0.0
    _fill_exponential(world, world.gaps[0, :events], 1 / total)
    if laws.sheds:
        _fill_exponential(world, world.gaps[1, :events], 1.0)
    words, lists = world.words[:events], world.lists[:events]
    lists[:] = rates.size > 1
    fill_words(world.stream, words[: events if rates.size > 2 else 0])
    for each in range(1, rates.size - 1):
        before += rates[each] * world.places[each]
        for event in range(events):
            lists[event] += to_uniform(words[event]) >= before / total
    fill_words(world.stream, words)
    for event in range(events):
        chosen = unsigned(lists[event])
        places = unsigned(world.places[chosen])
        world.indices[event] = multiply_high(words[event], places)
        # The lower half of that product is uniform too.
        low = words[event] * places
        world.actions[event] = from_alias_table(tables[chosen], laws.action_bits, low)


@inline
def _has_lapsed(substrate: Substrate, world: Timers, position: int, word: int) -> bool:
    """Say whether the cell of an entry has moved since, or the other one of its pair."""
    if _is_void(world.sites[_look_up(substrate, world, position)], word):
        return True
    beside = position + _STEPS[unsigned(word & _STATE)]
    return _is_void(world.sites[_look_up(substrate, world, beside)], word)


@inline
def _from_the_lists(
    laws: TimerLaws,
    substrate: Substrate,
    world: Timers,
    observables: Observables,
    now: float,
    event: int,
) -> tuple[int, int]:
    """Let one entry act. Return a position, and the cause that acts there if any."""
    chosen, index = unsigned(world.lists[unsigned(event)]), world.indices[unsigned(event)]
    entries, size = world.entries[chosen], world.sizes[chosen]
    if seldom(index >= size):
        return 0, _NO_CAUSE
    entry, action = entries[unsigned(index)], world.actions[unsigned(event)]
    position, word, cause = entry.position, entry.word, action >> DIRECTION_BITS
    is_void = laws.may_be_void[chosen] and _has_lapsed(substrate, world, position, word)
    if not is_void and cause < laws.signals:
        _emit(laws, substrate, world, now, position, cause, world.gaps[1, unsigned(event)])
        # A cell that sheds keeps a realization active.
        observables.state.lifetime = max(observables.state.lifetime, _tick(now))
        return position, _NO_CAUSE
    leaves = is_void | (cause >= _spontaneous(laws, 0))
    successor = entries[unsigned(choose(leaves, size - 1, index))]
    entry.position, entry.word = successor.position, successor.word
    world.sizes[chosen] = size - leaves
    step = _STEPS[unsigned(action & (1 << DIRECTION_BITS) - 1)]
    return position + step, _NO_CAUSE if is_void else cause


@inline
def _has_ended(world: Timers, observables: Observables, now: float) -> bool:
    if world.bricks.state.is_full:
        world.state.status = TILES
    if world.size_bins.shape[0]:
        has_ended = world.state.size_bin == world.size_bins.shape[0] - 1
    else:
        has_ended = is_complete(observables, _tick(now))
    return bool(has_ended or world.state.status != FINE or is_cut_short(observables))


@routine
def _run_block(
    laws: TimerLaws,
    substrate: Substrate,
    world: Timers,
    observables: Observables,
    now: float,
    until: float,
    events: int,
) -> tuple[float, int, int]:
    """Run a block until it ends, `until` comes or a list outgrows its places. Return the time, and
    the events that were taken from the lists and from the heap."""
    event, due = 0, now + world.gaps[0, 0]
    for step in range(2 * _LARGEST_BLOCK):
        queued = first_time(world.heap)
        if seldom(due >= until and queued >= until):
            return until, event, step - event
        if due < queued:
            now = due
            position, cause = _from_the_lists(laws, substrate, world, observables, now, event)
            event += 1
            due += world.gaps[0, unsigned(event % _LARGEST_BLOCK)]
        else:
            now = queued
            position, cause = _from_the_heap(laws, substrate, world)
        if cause != _NO_CAUSE:
            _act(laws, substrate, world, observables, now, position, cause)
        if seldom(event == events or world.state.is_outgrown != 0):
            break
    return now, event, step + 1 - event


@inline
def _run(
    laws: TimerLaws,
    substrate: Substrate,
    world: Timers,
    observables: Observables,
    now: float,
    until: float,
) -> None:
    """Run from one mark to the next, or to the end of the realization."""
    events = _SMALLEST_BLOCK
    while not _has_ended(world, observables, now) and now < until:
        _draw_block(laws, world, events)
        now, listed, queued = _run_block(laws, substrate, world, observables, now, until, events)
        _record_moves(world, observables)
        events = min((2 * listed // _SMALLEST_BLOCK + 1) * _SMALLEST_BLOCK, _LARGEST_BLOCK)
        if spend(observables, listed + queued):
            world.state.status = STOPPED


@cold
def _treat(
    laws: TimerLaws, substrate: Substrate, world: Timers, observables: Observables, tick: int
) -> None:
    """Change the rates, wash and then give the doses, as far as they are due at this tick."""
    world.state.interval = count_before(laws.cells.ends, tick + 1)
    world.state.washes = count_before(substrate.washes, tick + 1)
    for _ in range(count_before(substrate.doses, tick), count_before(substrate.doses, tick + 1)):
        for target in range(substrate.targets.shape[0]):
            x, y, z = substrate.targets[target]
            position = position_at(x, y, z)
            word = world.sites[_look_up(substrate, world, position)]
            state = word & _STATE
            takes_dose = state == 0 or (state < laws.states and not word & _CHANGED)
            if next_uniform(world.stream) < substrate.dose and takes_dose:
                cause = _spontaneous(laws, laws.start)
                _act(laws, substrate, world, observables, float(tick), position, cause)
                _record_moves(world, observables)


@cold
def _reset(substrate: Substrate, world: Timers, observables: Observables) -> None:
    state = world.state
    state.epoch = state.stamp = state.stamp + 1
    state.interval = state.washes = state.history = state.stays_left = world.heap.state.size = 0
    world.sizes[:] = 0
    world.places[:] = 1
    forget_cluster(state)
    clear_bricks(world.bricks)
    reset_observables(observables)
    observables.state.work = WORK_PER_REALIZATION
    for target in range(substrate.targets.shape[0] if substrate.targets_hold_cells else 0):
        x, y, z = substrate.targets[target]
        word = state.epoch << _STAMP_BITS | first_state(substrate, world.stream, x, y, z)
        world.sites[_look_up(substrate, world, position_at(x, y, z))] = word


@kernel
def run_timers(
    laws: TimerLaws,
    substrate: Substrate,
    world: Timers,
    observables: Observables,
    total: Sums,
    key: tuple[int, int],
    start: int,
    stop: int,
    work_limit: int,
) -> tuple[int, int]:
    """Add realizations to `total` until `stop` or `work_limit`. Returns the next, and a status."""
    marks = laws.cells.marks
    for realization in range(start, stop):
        if total.totals[0] >= work_limit:
            return realization, FINE
        if substrate.reach >= world.grid.reach - 1:
            return realization, SIDE
        start_stream(world.stream, key, realization)
        _reset(substrate, world, observables)
        for mark in range(marks.size - 1):
            _treat(laws, substrate, world, observables, marks[mark])
            until = math.inf if marks[mark + 1] == NEVER else float(marks[mark + 1])
            _run(laws, substrate, world, observables, float(marks[mark]), until)
            if _has_ended(world, observables, until):
                break
        if world.state.status != FINE:
            return realization, world.state.status
        add_up(total, world, observables, realization)
    return stop, FINE
