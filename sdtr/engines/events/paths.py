"""Draw a block of fates: each cell's path through T and D, and then its hits."""

from sdtr.engines.events.fates import Fates
from sdtr.engines.events.laws import ENDS_REMOVED, VISITS_D, VISITS_T, Laws
from sdtr.engines.events.sampling import fill
from sdtr.engines.events.sites import SITE, SITE_BITS
from sdtr.engines.events.tables import Table
from sdtr.engines.events.walks import draw_walks
from sdtr.engines.intrinsics import choose
from sdtr.engines.jit import inline, routine


@inline
def _draw_paths(laws: Laws, fate: Table, fates: Fates, size: int) -> None:
    path, leaves_t, settles = fates.path[:size], fates.leaves_t[:size], fates.settles[:size]
    fill(fate, fates.source, path)
    fill(laws.stay_in_t, fates.source, leaves_t)
    fill(laws.stay_in_d, fates.source, settles)
    for cell in range(size):
        in_t = choose(path[cell] & VISITS_T != 0, leaves_t[cell] + 1, 0)
        in_d = choose(path[cell] & VISITS_D != 0, settles[cell] + 1, 0)
        leaves_t[cell], settles[cell] = in_t, in_t + in_d
    for cell in range(size):
        fates.lead[cell] = (leaves_t[cell] + 1 & SITE) << SITE_BITS
        busy = min(settles[cell] + 1, fates.longest_busy)
        fates.busy[cell] = choose(path[cell] & ENDS_REMOVED != 0, fates.longest_busy, busy)


@routine
def draw_fates(laws: Laws, fate: Table, fates: Fates, size: int) -> None:
    size = min(size, fates.path.size)
    _draw_paths(laws, fate, fates, size)
    draw_walks(laws, fates, size)
    fates.state.size, fates.state.used, fates.state.thrown = size, 0, 0
