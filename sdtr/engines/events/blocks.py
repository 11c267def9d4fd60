"""What both event loops need between hits: fresh fates, and a look at the substrate."""

from sdtr.engines.capacity import FINE
from sdtr.engines.census import Census
from sdtr.engines.events.bricks import position_of, unpacked
from sdtr.engines.events.laws import Laws
from sdtr.engines.events.ledger import book_block
from sdtr.engines.events.paths import draw_fates
from sdtr.engines.events.sites import coordinates, place_of
from sdtr.engines.events.world import World, is_tissue
from sdtr.engines.intrinsics import seldom
from sdtr.engines.jit import inline
from sdtr.engines.substrate import Substrate, is_empty


@inline
def has_fates(laws: Laws, world: World, census: Census) -> bool:
    """Renew a used-up block, unless it shows that the realization is over."""
    fates = world.fates
    if seldom(fates.state.used == fates.state.size):
        book_block(world, census)
        if world.state.is_over or world.state.status != FINE:
            world.state.is_over = 1
            return False
        draw_fates(laws, laws.fate, fates, 2 * fates.state.size)
    return True


@inline
def close_if_empty(substrate: Substrate, world: World, event: int) -> None:
    """Look at the substrate when a site is first hit."""
    place = place_of(world.grid, event)
    if world.ready[place] > world.state.epoch:
        return
    if is_tissue(world):
        x, y, z = unpacked(position_of(world.bricks, event))
    else:
        (x, y), z = coordinates(world.grid, event), 0
    if is_empty(substrate, world.fates.source.stream, x, y, z):
        world.ready[place] = world.state.epoch + world.horizon
