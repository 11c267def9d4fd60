"""The event loop for buckets of one tick. Hits of one tick act together, in any order.

The two inner loops do not branch on chance. Each writes its result regardless, and keeps it
by adding 1 rather than 0 to a count.
"""

from sdtr.engines.capacity import EVENTS
from sdtr.engines.census import Census
from sdtr.engines.events.blocks import close_if_empty, has_fates
from sdtr.engines.events.bricks import position_of, site_in_tissue
from sdtr.engines.events.calendar import deepen, next_occupied, slot_of, start_of
from sdtr.engines.events.laws import Laws
from sdtr.engines.events.sites import SITE, SITE_BITS, place_of
from sdtr.engines.events.world import World, is_tissue
from sdtr.engines.intrinsics import choose, seldom
from sdtr.engines.jit import inline, routine, unsigned
from sdtr.engines.substrate import Substrate

# In ticks, from a conversion to its first hit. So many ticks can share one loop over their hits.
_LEAST_DELAY = 2


@inline
def _land(world: World, now: int, place: int, stop: int, kept: int) -> tuple[int, int]:
    """Land the calendar's words from `place`, while fates last. Those of a later lap move
    down to `kept`. Returns both positions."""
    fates, words, ready = world.fates, world.calendar.words, world.ready
    cell = fates.state.used
    stop = min(stop, place + fates.state.size - cell)
    while place < stop:
        event = words[unsigned(place)]
        place += 1
        if seldom(event >> SITE_BITS != now):
            words[unsigned(kept)] = event
            kept += 1
            continue
        site = place_of(world.grid, event)
        lands = now >= ready[site]
        ready[site] = choose(lands, now + fates.busy[unsigned(cell)], ready[site])
        fates.event[unsigned(cell)] = event + fates.lead[unsigned(cell)]
        cell += lands
    fates.state.used = cell
    return place, kept


@inline
def _arrival(world: World, hit: int) -> int:
    """Return the event of a hit, which is when and where it lands."""
    fates = world.fates
    start, flight = int(fates.event[fates.owner[unsigned(hit)]]), int(fates.flight[unsigned(hit)])
    if not is_tissue(world):
        return start + flight
    site = site_in_tissue(world.bricks, position_of(world.bricks, start) + flight)
    return (start & ~SITE) + (int(fates.delay[unsigned(hit)]) << SITE_BITS) + site


@inline
def _schedule(world: World, hit: int, stop: int) -> int:
    """Put hits in the calendar, and return the first that found its bucket full, or `stop`."""
    calendar = world.calendar
    depth = unsigned(calendar.state.depth)
    while hit < stop:
        event = _arrival(world, hit)
        tick = event >> SITE_BITS
        slot = slot_of(calendar, tick)
        count = calendar.counts[slot]
        if seldom(count == depth):
            break
        calendar.words[slot * depth + count] = event
        calendar.counts[slot] = count + (tick >= world.ready[place_of(world.grid, event)])
        hit += 1
    return hit


@inline
def throw(world: World) -> None:
    """Schedule the hits of newly converted cells, but not those on cells known to be busy."""
    first_hit, state = world.fates.first_hit, world.fates.state
    hit, stop = first_hit[unsigned(state.thrown)], first_hit[unsigned(state.used)]
    state.thrown = state.used
    while True:
        hit = _schedule(world, hit, stop)
        if hit == stop:
            return
        if not deepen(world.calendar):
            world.state.status = EVENTS
            return


@inline
def _land_tick(laws: Laws, substrate: Substrate, world: World, census: Census, now: int) -> bool:
    """Land all hits of one tick. Return False if the realization is over."""
    calendar, fates = world.calendar, world.fates
    slot, done, kept = slot_of(calendar, now), 0, 0
    while done < calendar.counts[slot]:
        if seldom(fates.state.used == fates.state.size):
            throw(world)  # before the next block takes the place of these hits
        if not has_fates(laws, world, census):
            return False
        start, left = start_of(calendar, slot), fates.state.size - fates.state.used
        place, stop = start + done, start + calendar.counts[slot]
        if substrate.has_gaps:
            for ahead in range(place, min(stop, place + left)):
                close_if_empty(substrate, world, calendar.words[ahead])
        place, kept = _land(world, now, place, stop, start + kept)
        done, kept = place - start, kept - start
    calendar.counts[slot] = kept
    return True


@routine
def run_stepped(laws: Laws, substrate: Substrate, world: World, census: Census) -> None:
    end = world.state.epoch + world.horizon
    now = next_occupied(world.calendar, world.state.epoch, end)
    while now < end:
        for tick in range(now, now + _LEAST_DELAY):
            if not _land_tick(laws, substrate, world, census, tick):
                return
        throw(world)
        now = next_occupied(world.calendar, now + _LEAST_DELAY - 1, end)
