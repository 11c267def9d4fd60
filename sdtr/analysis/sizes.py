"""The transition from the sizes that clusters reach. docs/estimators.md has the method.

The loss at size s is the share of the clusters that reach s removed cells but not 2s. At the
transition it tends to a known constant. Ensembles near it are carried there by the slopes of their
losses, which come from scores or from pairs of ensembles. All this is plain NumPy, since a search
calls it in every round.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from sdtr.analysis.solver import Floats, Goodness
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import Threshold, note_on_two_transitions, value_and_error
from sdtr.model import Model
from sdtr.model.control import Control
from sdtr.model.percolation import PLANE, TISSUE, Percolation

SMALLEST_SIZE, _FEWEST_EMISSIONS = 16, 6  # below these, single cells and emissions show
_SHARE_OF_A_TILE = 0.25  # a cluster of this size is about as wide as the tile
FEWEST_EXPECTED = 4  # clusters lost at the last of the sizes that a fit needs
# What drops out of a fit after its free rounds stays out, so that it cannot go in circles.
FREE_ROUNDS, MOST_ROUNDS = 3, 20
STEPS_PER_ERROR = 50  # a fit has settled once a step is its error over this
# While a fit wanders, its critical losses are kept between a share of their limit and this value,
# so that its weights stay sane.
LARGEST_LOSS = 0.5
_SMALLEST_SHARE_OF_LIMIT = 0.8


class Law(NamedTuple):
    """The law of cluster sizes near a transition.

    At the transition a cluster reaches s with chance s^-tail (1 + terms in s^-correction). Away
    from it what matters is (x - x_c) s^sigma, and a `root` of the loss is close to linear in x.
    """

    name: str
    tail: float
    sigma: float
    corrections: tuple[float, float]
    correction_error: float  # of the first
    root: float
    response: float  # roughly -d ln(loss)/d ln p, over emissions^sigma
    largest_excess: float  # of the early losses in a fit, over their limit

    @property
    def loss(self) -> float:
        """Return the limit of the loss at large sizes."""
        return float(1 - 2**-self.tail)

    def fitted_loss(self, excess: Floats) -> Floats:
        """Return the critical losses that exceed the limit by so much, within a sane range."""
        return (self.loss + excess).clip(_SMALLEST_SHARE_OF_LIMIT * self.loss, LARGEST_LOSS)


def _percolating(name: str, known: Percolation, **measured: float) -> Law:
    tail, corrections = known.beta * known.sigma, (known.omega, 1.0)
    return Law(name, tail, known.sigma, corrections, known.omega_error, **measured)


PERCOLATING = {  # by dimension
    2: _percolating("percolation", PLANE, root=3.8, response=4, largest_excess=1.8),
    3: _percolating(
        "percolation in three dimensions", TISSUE, root=2.6, response=2.1, largest_excess=1.35
    ),
}
BRANCHING = Law(
    "a branching process", 0.5, 0.5, (1.0, 2.0), 0.0, root=1.86, response=2, largest_excess=1.8
)


def law_of(model: Model) -> Law:
    return BRANCHING if model.uniform_signal else PERCOLATING[model.space.dimension]


def cells_per_emission(model: Model) -> float:
    """Return the mean number of cells removed for each emission."""
    return model.removal_probability * model.hit_rate / model.mu * model.w_t / model.w


def smallest_size(model: Model) -> float:
    """Return the size below which single cells, single emissions, the start or the pattern of a
    tiled mask still show."""
    width = np.ptp(model.named_sites, axis=0).max() if model.named_sites else 0
    patch = float(width + 2 * model.irradiated_radius) ** model.dimension
    if model.mask and model.tile:
        patch = max(patch, _SHARE_OF_A_TILE * max(model.mask.rows, model.mask.columns) ** 2)
    return max(SMALLEST_SIZE, _FEWEST_EMISSIONS * cells_per_emission(model), patch)


class SizeFit(NamedTuple):
    x: float
    std_error: float
    first: int  # size
    last: int
    early_loss: float  # at the transition: the first or the highest of the fit
    goodness: Goodness
    slope: float  # d loss/dx at the transition, over size^sigma
    is_near: bool = True  # to its ensembles; if not, it only tells on which side they are

    def holds(self, law: Law) -> bool:
        """Say whether the fit describes its data, and starts after the mean-field regime.

        χ² alone would pass one that starts within it.
        """
        return self.goodness.holds and self.early_loss < law.largest_excess * law.loss


def counted(raw: xr.Dataset, control: Control) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the x, sizes, reached and loss of `Losses`. `raw` has `ensemble_<parameter>`, and
    `reached` over (ensemble, s), which is NaN beyond an ensemble's size limit."""
    reached, sizes = raw.variables["reached"].values, raw.variables["s"].values.astype(float)
    if (sizes[1:] != np.maximum(2 * sizes[:-1], 1)).any():
        raise DeclinedError("too_little_data", "losses need each size beside its double")
    here = np.where(np.isnan(reached[:, 1:]), 0, reached[:, :-1])
    loss = (here - np.nan_to_num(reached[:, 1:])) / here.clip(min=1)
    x = control.x_of(raw.variables[f"ensemble_{control.name}"].values[:, None])
    return x, sizes[:-1], here, loss


@dataclass(frozen=True)
class Losses(ABC):
    """The shares of clusters lost at each size, over (ensemble, size).

    Fits start from the last ensemble.
    """

    control: Control
    x: Floats
    sizes: Floats
    reached: Floats
    loss: Floats

    @abstractmethod
    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None: ...

    def fit(self, first: float, corrected: bool = True) -> SizeFit | None:
        """Fit from size `first` on. Return None if too little lies near the x_c that it gives.
        Where the leading correction is uncertain, the error includes what that moves x_c by."""
        law = law_of(self.near)
        found = self._fit(law, first, corrected)
        if not (found and corrected and law.correction_error):
            return found
        leading, second = law.corrections
        other = law._replace(corrections=(leading + law.correction_error, second))
        if not (moved := self._fit(other, first, corrected)):
            return None
        return found._replace(std_error=math.hypot(found.std_error, moved.x - found.x))

    @cached_property
    def near(self) -> Model:
        return self.control.model_at(self.x[-1, 0])

    def from_size(self, first: float) -> Self:
        by_size = [each.name for each in fields(self) if each.name not in ("control", "x")]
        return replace(self, **{n: getattr(self, n)[..., self.sizes >= first] for n in by_size})

    def corrections(self, law: Law, is_wanted: bool) -> Floats:
        """Return the terms that correct the limit of the loss, over (size, term)."""
        powers = np.array(law.corrections if is_wanted else ())
        return np.asarray((self.sizes[:, None] / self.sizes.min(initial=np.inf)) ** -powers)

    def best_fit(self) -> SizeFit | None:
        """Return the fit that starts at the smallest size from which the law holds."""
        fits = map(self.fit, self.sizes[self.sizes >= smallest_size(self.near)])
        return next((fit for fit in fits if fit and fit.holds(law_of(self.near))), None)

    def threshold(self, fit: SizeFit | None) -> Threshold:
        name, law = self.control.name, law_of(self.near)
        if fit is None:
            raise DeclinedError(
                "too_little_data",
                f"too few large clusters were grown near {name}_c for a fit, or their sizes are "
                f"not those of {law.name}: lower the tolerance, or leave smallest_size out",
            )
        message = (
            f"from cluster sizes {fit.first:,} to {fit.last:,} ({fit.goodness}); "
            f"assumes the size exponents of {law.name}"
        )
        spreads_above = fit.slope < 0
        if name != "w":
            message += f"; the epidemic spreads {'above' if spreads_above else 'below'} {name}_c"
            message += note_on_two_transitions(self.control)
        value, error = value_and_error(self.control, fit.x, fit.std_error)
        return Threshold(value, error, "cluster_sizes", message, fit.goodness, spreads_above)
