"""Whether the clusters of a search look like those of percolation, which it has assumed."""

import numpy as np
import xarray as xr

from sdtr.analysis.critical_clusters import LAST_OCTAVES, CriticalClusters, Quantity
from sdtr.analysis.notation import compact
from sdtr.analysis.resampling import REPLICA, SIGNIFICANT, estimate, with_errors
from sdtr.analysis.size_exponents import in_space
from sdtr.analysis.status import Doubt, Findings

_SYMBOLS = {"fractal_dimension": "D_f", "d_min": "d_min"}
_SETTLED = 32  # crossovers, beyond which the local exponents hardly move
_ALLOWED_SHARE = {2: 0.05, 3: 0.12}  # by which those of percolation may still be off there


def _at_largest_sizes(clusters: CriticalClusters, quantity: Quantity) -> xr.DataArray:
    _, values, counts = clusters.at(quantity, clusters.transition)
    mean = np.average(values[:, -LAST_OCTAVES:], axis=1, weights=counts[-LAST_OCTAVES:])
    return xr.DataArray(mean, dims=REPLICA)


def check_class(clusters: CriticalClusters) -> Findings:
    """Return D_f and d_min at the largest sizes. Where they differ from percolation's, that is a
    note while they still move, and a doubt once they have settled."""
    found = in_space(_at_largest_sizes(clusters, "gyration"), _at_largest_sizes(clusters, "time"))
    effective = xr.Dataset(with_errors(**{f"effective_{n}": each for n, each in found.items()}))
    apart = []
    for name, symbol in _SYMBOLS.items():
        expected = getattr(clusters.model.space.percolation, name)
        number, std_error = estimate(found[name])
        allowed = SIGNIFICANT * std_error + _ALLOWED_SHARE[clusters.model.dimension] * expected
        if abs(number - expected) > allowed:
            apart.append(f"{symbol} = {compact(number, std_error)} against {expected:.3f}")
    if not apart:
        return Findings(effective)
    seen = f"they have {' and '.join(apart)}"
    if clusters.largest < _SETTLED * clusters.crossover:
        note = f"the largest clusters do not yet have the shape of percolation ({seen})"
        return Findings(effective, notes=[note])
    reason = f"the largest clusters are not those of percolation, which the search assumes ({seen})"
    return Findings(effective, [Doubt("unresolved", reason)])
