"""The three integers through which w enters the probability of a history; see docs/model.md.

They are the stays in T, the whole units of time that these last beyond their first tick, and
the emissions that end them. Fates are used in the order drawn, so sums over the first few of a
realization are all that its first few conversions can depend on.
"""

from sdtr.engines.events.fates import Fates
from sdtr.engines.events.laws import VISITS_D, VISITS_T
from sdtr.engines.intrinsics import maximum
from sdtr.engines.jit import inline, unsigned


@inline
def count_stays(fates: Fates, first: int, stop: int, wait_bits: int) -> tuple[int, int, int]:
    stays = waits = emissions = 0
    for cell in range(unsigned(first), unsigned(stop)):
        stays += fates.path[cell] & VISITS_T != 0
        waits += maximum(fates.leaves_t[cell] - 1, 0) >> wait_bits
        emissions += fates.path[cell] & (VISITS_T | VISITS_D) == VISITS_T | VISITS_D
    return stays, waits, emissions
