"""The event loop for continuous time and tiny steps, where a bucket is many ticks wide.

A hit takes two words in the calendar: its tick and its site. The current bucket is put in
order by a heap, and is looked at again after each emission, which may add to it.
"""

from sdtr.engines.capacity import EVENTS, FINE
from sdtr.engines.census import Census
from sdtr.engines.events import heap
from sdtr.engines.events.blocks import close_if_empty, has_fates
from sdtr.engines.events.bricks import position_of, site_in_tissue
from sdtr.engines.events.calendar import deepen, next_occupied, slot_of, start_of
from sdtr.engines.events.laws import Laws
from sdtr.engines.events.sites import SITE, SITE_BITS, place_of
from sdtr.engines.events.world import World, is_tissue
from sdtr.engines.intrinsics import seldom
from sdtr.engines.jit import inline, routine, signed, unsigned
from sdtr.engines.substrate import Substrate


@inline
def throw_from(world: World, cell: int, now: int, site: int) -> None:
    """Schedule a cell's hits, but not those on cells known to be busy."""
    fates, calendar = world.fates, world.calendar
    seen = now + fates.leaves_t[cell] + 1
    for hit in range(unsigned(fates.first_hit[cell]), unsigned(fates.first_hit[cell + 1])):
        tick, target = seen + fates.delay[hit], site + fates.flight[hit] & SITE
        if is_tissue(world):
            position = position_of(world.bricks, site) + fates.flight[hit]
            target = site_in_tissue(world.bricks, position)
        slot = slot_of(calendar, tick >> world.width_bits)
        count = signed(calendar.counts[slot])
        if seldom(count + 2 > calendar.state.depth) and not deepen(calendar):
            world.state.status = EVENTS
            return
        place = start_of(calendar, slot) + count
        calendar.words[unsigned(place)], calendar.words[unsigned(place + 1)] = tick, target
        calendar.counts[slot] = count + 2 * (tick >= world.ready[place_of(world.grid, target)])


@inline
def _heap_bucket(world: World, bucket: int, heaped: int) -> int:
    """Move a bucket's hits to the heap, as events with the tick counted within the bucket."""
    calendar, slot = world.calendar, slot_of(world.calendar, bucket)
    words, start = calendar.words, start_of(calendar, slot)
    kept, stop = start, start + calendar.counts[slot]
    if heaped + stop - start > world.heap.size:
        world.state.status = EVENTS
        return 0
    for place in range(start, stop, 2):
        tick, site = words[unsigned(place)], words[unsigned(place + 1)]
        if tick >> world.width_bits != bucket:
            words[kept], words[kept + 1] = tick, site
            kept += 2
        elif tick >= world.ready[place_of(world.grid, site)]:
            heap.push(world.heap, heaped, tick - (bucket << world.width_bits) << SITE_BITS | site)
            heaped += 1
    calendar.counts[slot] = kept - start
    return heaped


@routine
def run_ordered(laws: Laws, substrate: Substrate, world: World, census: Census) -> None:
    fates, bits = world.fates, world.width_bits
    end = world.state.epoch + world.horizon >> bits
    bucket = next_occupied(world.calendar, (world.state.epoch >> bits) - 1, end)
    while bucket < end and world.state.status == FINE:
        heaped = _heap_bucket(world, bucket, 0)
        while heaped:
            event = heap.pop(world.heap, heaped)
            heaped -= 1
            now, place = (bucket << bits) + (event >> SITE_BITS), place_of(world.grid, event)
            if substrate.has_gaps:
                close_if_empty(substrate, world, event)
            if now < world.ready[place]:
                continue
            if not has_fates(laws, world, census):
                return
            cell = fates.state.used
            fates.state.used += 1
            world.ready[place] = now + fates.busy[cell]
            fates.event[cell], fates.converted[cell] = event, now
            if fates.first_hit[cell + 1] > fates.first_hit[cell]:
                throw_from(world, cell, now, event & SITE)
                heaped = _heap_bucket(world, bucket, heaped)
        bucket = next_occupied(world.calendar, bucket, end)
