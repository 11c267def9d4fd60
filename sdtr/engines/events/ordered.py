"""The event loop for continuous time, tiny steps, doses and washes.

Its buckets are wide, so a hit takes two words, its tick and its site, and each bucket is sorted. No
hit can depend on a cell that has not yet emitted. So hits land in runs, without a random branch, as
in the stepped loop, and each run ends at the first emission that it causes.
"""

from sdtr.engines.engine import EVENTS, FINE
from sdtr.engines.events.landing import close_if_empty, has_trajectories
from sdtr.engines.events.laws import Laws
from sdtr.engines.events.queue import (
    clear_bins,
    deepen,
    heap_pop,
    heap_push,
    next_occupied,
    slot_of,
    sort,
    start_of,
)
from sdtr.engines.events.sites import SITE, SITE_BITS, place_of, position_of, site_in_bricks
from sdtr.engines.events.state import World, has_bricks
from sdtr.engines.events.trajectories import new_hits
from sdtr.engines.experiment import FOREVER
from sdtr.engines.jit import choose, cold, inline, routine, seldom, signed, unsigned
from sdtr.engines.observables import Observables
from sdtr.engines.substrate import Substrate, count_before


@cold
def _wash_away(substrate: Substrate, world: World, first: int, stop: int) -> None:
    """Make the hits that meet a wash come too early for any cell."""
    block, washes = world.block, substrate.washes
    for hit in range(first, stop):
        cell = block.owner[hit]
        now, seen = block.converted[cell] - world.state.epoch, block.seen[cell] - world.state.epoch
        emitted = max(seen - 1 + block.shed[hit], now + 1)  # a dose follows its tick's wash
        if count_before(washes, emitted) < count_before(washes, seen + block.delay[hit]):
            block.delay[hit] = -4 * FOREVER


@inline
def _aim(world: World, first: int, stop: int) -> int:
    """List the ticks and the sites of the hits that may land, and return their number."""
    block, count = world.block, 0
    for hit in range(unsigned(first), unsigned(stop)):
        cell = block.owner[hit]
        tick = block.seen[cell] + block.delay[hit]
        site = block.event[cell] + block.flight[hit]
        if has_bricks(world):
            position = position_of(world.bricks, block.event[cell]) + block.flight[hit]
            site = site_in_bricks(world.bricks, position)
        block.aimed_ticks[unsigned(count)], block.aimed_sites[unsigned(count)] = tick, site
        count += tick >= world.ready[place_of(world.grid, site)]
    return count


@inline
def _enter(world: World, hit: int, stop: int) -> int:
    """Put listed hits in the calendar. Return the first that found its bucket full, or `stop`."""
    block, calendar, depth = world.block, world.calendar, world.calendar.state.depth
    while hit < stop:
        tick = block.aimed_ticks[unsigned(hit)]
        slot = slot_of(calendar, tick >> world.width_bits)
        count = signed(calendar.counts[slot])
        if seldom(count + 2 > depth):
            break
        place = signed(slot) * depth + count
        calendar.words[unsigned(place)] = tick
        calendar.words[unsigned(place + 1)] = block.aimed_sites[unsigned(hit)]
        calendar.counts[slot] = count + 2
        hit += 1
    return hit


@inline
def schedule_in_order(substrate: Substrate, world: World) -> None:
    first, stop = new_hits(world.block)
    if seldom(substrate.washes.size > 0):
        _wash_away(substrate, world, first, stop)
    count = _aim(world, first, stop)
    hit = _enter(world, 0, count)
    while seldom(hit < count):
        if not deepen(world.calendar):
            world.state.status = EVENTS
            return
        hit = _enter(world, hit, count)


@inline
def _take(
    substrate: Substrate, world: World, slot: int, skipped: int, first: int, last: int, bits: int
) -> int:
    """Take the hits up to a tick from a slot, past its first words, and count them in bins by the
    top `bits` of their ticks. Return their number."""
    calendar, taken, count = world.calendar, world.bucket.taken, 0
    words, start = calendar.words, start_of(calendar, slot)
    bins, shift = world.bucket.bins, SITE_BITS + world.width_bits - bits
    kept, stop = start + skipped, start + calendar.counts[slot]
    for place in range(kept, min(stop, kept + 2 * taken.size - 2), 2):
        tick, site = words[unsigned(place)], words[unsigned(place + 1)]
        if seldom(tick > last):
            words[unsigned(kept)], words[unsigned(kept + 1)] = tick, site
            kept += 2
            continue
        if substrate.has_gaps:
            close_if_empty(substrate, world, site)
        taken[unsigned(count)] = event = tick - first << SITE_BITS | site & SITE
        may_land = tick >= world.ready[place_of(world.grid, site)]
        bins[unsigned(event >> shift)] += may_land
        count += may_land
    if stop - start - skipped > 2 * taken.size - 2:
        world.state.status = EVENTS
    calendar.counts[slot] = kept - start
    return count


@inline
def _land_in_order(world: World, first: int, place: int, stop: int, limit: int) -> int:
    """Land ordered hits from `place`, up to the tick `limit` or the first emission that they cause.
    Return the place of the next."""
    block, ready, cell = world.block, world.ready, world.block.state.used
    stop = min(stop, place + block.state.size - cell)
    while place < stop:
        event = world.bucket.ordered[unsigned(place)]
        now, site = first + (event >> SITE_BITS), place_of(world.grid, event)
        if seldom(now > limit):
            break
        lands = now >= ready[site]
        ready[site] = choose(lands, now + block.busy[unsigned(cell)], ready[site])
        block.event[unsigned(cell)], block.converted[unsigned(cell)] = event, now
        block.seen[unsigned(cell)] = seen = now + block.lead[unsigned(cell)]
        limit = min(limit, choose(lands, seen, 4 * FOREVER))
        cell, place = cell + lands, place + 1
    block.state.used = cell
    return place


@inline
def _land_bucket(
    laws: Laws, substrate: Substrate, world: World, observables: Observables, first: int, last: int
) -> bool:
    """Land the hits of these ticks, which share a bucket. Say whether the realization goes on."""
    bucket, counts = world.bucket, world.calendar.counts
    slot = slot_of(world.calendar, first >> world.width_bits)
    bits = clear_bins(bucket, signed(counts[slot]) // 2, world.width_bits)
    count = _take(substrate, world, slot, 0, first, last, bits)
    heaped = sort(bucket, count, world.width_bits, bits)
    place, stop = 1, 1 + count - heaped
    while (place < stop or heaped) and world.state.status == FINE:
        if not has_trajectories(laws, world, observables):
            return False
        if heaped and (place == stop or bucket.heap[0] | SITE <= bucket.ordered[place] | SITE):
            place -= 1
            bucket.ordered[place] = heap_pop(bucket.heap, heaped)
            heaped -= 1
        limit = first + (bucket.heap[0] >> SITE_BITS) if heaped else last
        place, later = _land_in_order(world, first, place, stop, limit), signed(counts[slot])
        schedule_in_order(substrate, world)
        if seldom(counts[slot] > later):
            count = _take(substrate, world, slot, later, first, last, bits)
            if heaped + count > bucket.heap.size:
                world.state.status = EVENTS
                return False
            for event in bucket.taken[:count]:
                heap_push(bucket.heap, heaped, event)
                heaped += 1
    return bool(world.state.status == FINE)


@routine
def run_ordered(
    laws: Laws, substrate: Substrate, world: World, observables: Observables, since: int, until: int
) -> None:
    bits = world.width_bits
    end = (until >> bits) + 1
    bucket = next_occupied(world.calendar, (since >> bits) - 1, end)
    while bucket < end:
        last = min(until, (bucket + 1 << bits) - 1)
        if not _land_bucket(laws, substrate, world, observables, bucket << bits, last):
            return
        bucket = next_occupied(world.calendar, bucket, end)
