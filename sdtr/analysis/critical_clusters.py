"""The clusters of a search, carried to the transition. docs/estimators.md has the method.

From each size s to 2s they have a loss, and their squared radius and their age have a *local
exponent*, the binary logarithm of the factor by which the mean grows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import xarray as xr

from sdtr.analysis.paired_sizes import WIDEST_STEP, PairedLosses
from sdtr.analysis.resampling import REPLICA, error, leave_one_out
from sdtr.analysis.reweighting import loss_derivative
from sdtr.analysis.scored_sizes import SCORES, ScoredLosses
from sdtr.analysis.sizes import Law, Losses, SizeFit, law_of
from sdtr.analysis.solver import Floats, Goodness, Solution, least_squares
from sdtr.analysis.status import DeclinedError
from sdtr.model import Model
from sdtr.model.control import control_of

Quantity = Literal["loss", "gyration", "time", "response"]
GROUP_SUMS = ("group_reached", "group_gyration", "group_time")
GROUP_SCORES = ("group_reached_emission_score", "group_lost_emission_score")

# Near the transition a local exponent moves by this many times the first-order change of the loss.
# By scaling the ratios are universal. They are measured, to about 5%, in each dimension.
CHANGE_OVER_LOSS = {2: {"gyration": 0.58, "time": 1.03}, 3: {"gyration": 0.20, "time": 0.38}}
_FEWEST_CLUSTERS = 128  # that tell a local exponent
_PLATEAU = 0.09  # the crossover ends where the radius's local exponent is this near to its last
# By dimension, in first sizes of the search's fit. In a tissue the radius settles so slowly that
# small clusters would seem to have done so.
_LEAST_CROSSOVER = {2: 1, 3: 8}
_TAIL_START = 5  # a fit of τ starts no sooner than the crossover divided by this
_SMALLEST_ROOT = 0.1  # of a loss over its critical value; it keeps a far ensemble's power real
LAST_OCTAVES = 3  # the doublings of the size that count as the largest


def losses_of(point: xr.Dataset, model: Model, name: str = "w") -> Losses:
    """Return the losses of the ensembles of a search in the parameter `name`."""
    if SCORES[0] in point and point[SCORES[0]].notnull().any():
        return ScoredLosses.of(point, model)
    return PairedLosses.of(point, control_of(model, name))


class Pooled(NamedTuple):
    """One quantity at the transition, as the mean of all ensembles."""

    sizes: Floats
    values: Floats  # over (replica, size)
    counts: Floats  # of the clusters behind each

    def from_size(self, first: float) -> "Pooled":
        kept = self.sizes >= first
        return Pooled(self.sizes[kept], self.values[:, kept], self.counts[kept])


class FreeTail(NamedTuple):
    """Replicas of the transition's coordinate and of τ - 2, fitted together."""

    x: xr.DataArray
    tail: xr.DataArray
    goodness: Goodness


def _replicas(values: Floats) -> xr.DataArray:
    return xr.DataArray(values, dims=REPLICA)


def _binomial(fitted: Solution, term: int) -> xr.DataArray:
    """Return the replicas of a coefficient, stretched to the error that binomial statistics give.
    That is sharper than the jackknife's own, which is uncertain by an eighth."""
    found = _replicas(fitted.coefficients[:, term])
    stretch = float(fitted.covariance[term, term] ** 0.5 / error(found))
    return float(found[0]) + stretch * (found - float(found[0]))


def fit_sizes(design: Floats, values: Floats, weights: Floats) -> Solution:
    """Fit values over sizes, or decline if no degree of freedom would be left."""
    if design.shape[0] <= design.shape[1]:
        raise DeclinedError("too_little_data", "too few sizes lie beyond the crossover")
    return least_squares(design, values, weights)


def _fit_losses(law: Law, losses: Pooled, *powers: float) -> Solution:
    """Fit the excess of the loss over percolation's with these powers of the size."""
    design, excess = losses.sizes[:, None] ** np.array(powers), losses.values - law.loss
    # Weights come from the fitted losses: measured ones would favour chance lows.
    rough = design @ fit_sizes(design, excess[0], losses.counts).coefficients
    expected = law.fitted_loss(rough)
    return least_squares(design, excess, losses.counts / (expected * (1 - expected)))


def _tail_of(law: Law, excess: xr.DataArray) -> xr.DataArray:
    """Return τ - 2 for a limit of the loss that exceeds percolation's by so much."""
    return _replicas(-np.log2(1 - law.loss - excess.values))


def _measured(point: xr.Dataset, has_scores: bool) -> dict[str, Floats]:
    def total(name: str) -> Floats:
        return leave_one_out(point[name]).transpose(REPLICA, "ensemble", "s").values

    reached, gyration, time = map(total, GROUP_SUMS)
    measured = {
        "loss": (loss := 1 - reached[..., 1:] / reached[..., :-1]),
        "gyration": np.diff(np.log2(gyration / reached)),
        "time": np.diff(np.log2(time / reached)),
    }
    if has_scores:
        onward, lost = map(total, GROUP_SCORES)
        slope = loss_derivative(loss, reached[..., :-1], lost[..., :-1], onward[..., 1:])
        measured["response"] = -slope
    return measured


@dataclass(frozen=True)
class CriticalClusters:
    losses: Losses
    fit: SizeFit
    counts: Floats  # over (ensemble, size); 0 where an ensemble is too far from the transition
    measured: dict[str, Floats]  # over (replica, ensemble, size)

    @classmethod
    def of(cls, point: xr.Dataset, losses: Losses, fit: SizeFit) -> Self:
        """Read the group sums of the ensembles that `losses` and `fit` come from."""
        with np.errstate(all="ignore"):  # some sizes have no clusters
            measured = _measured(point, has_scores=isinstance(losses, ScoredLosses))
        law, offset = law_of(losses.near), abs(losses.x - fit.x)
        change = abs(fit.slope) * offset * losses.sizes**law.sigma
        is_usable = (offset <= 2 * WIDEST_STEP) & (change <= law.loss)
        is_usable &= np.isfinite([*measured.values()]).all(axis=(0, 1))
        usable = {name: np.where(is_usable, each, 0) for name, each in measured.items()}
        return cls(losses, fit, np.where(is_usable, losses.reached, 0), usable)

    @property
    def model(self) -> Model:
        return self.losses.near

    @property
    def law(self) -> Law:
        return law_of(self.model)

    def _carried(self, quantity: Quantity, x: xr.DataArray) -> Floats:
        law, found = self.law, self.measured[quantity]
        offset = self.losses.x - x.values[:, None, None]
        change = self.fit.slope * offset * self.losses.sizes**law.sigma
        root = (1 + change / (law.root * law.loss)).clip(min=_SMALLEST_ROOT)
        if quantity == "loss":
            return np.asarray(found - law.loss * (root**law.root - 1))
        if quantity == "response":
            return np.asarray(found / root ** (law.root - 1))
        return np.asarray(found - CHANGE_OVER_LOSS[self.model.space.dimension][quantity] * change)

    def at(self, quantity: Quantity, x: xr.DataArray | None = None) -> Pooled:
        """Return a quantity at the replicas of a coordinate, or at the search's own value."""
        carried = self._carried(quantity, _replicas(np.array([self.fit.x])) if x is None else x)
        sums, counts = carried * self.counts, self.counts.sum(0)
        kept = counts >= _FEWEST_CLUSTERS
        return Pooled(self.losses.sizes[kept], sums.sum(1)[:, kept] / counts[kept], counts[kept])

    @property
    def largest(self) -> float:
        """Return the largest size that enough clusters reach."""
        return 2 * float(self.at("loss").sizes[-1])

    @property
    def _limits(self) -> Floats:
        return np.asarray(2 * (self.losses.sizes * (self.counts > 0)).max(axis=1))

    def followed_to(self, size: float) -> Self:
        """Keep only the ensembles whose clusters were followed to this size."""
        return replace(self, counts=self.counts * (self._limits >= size)[:, None])

    @property
    def typical_limit(self) -> float:
        """Return the size that the clusters are followed to, as a mean that is weighted by work."""
        work = self.counts @ self.losses.sizes
        return float(np.exp(np.average(np.log(self._limits.clip(min=1)), weights=work)))

    @cached_property
    def crossover(self) -> float:
        """Return the size beyond which the radius grows nearly by one power, whichever that is."""
        sizes, values, counts = self.at("gyration")
        last = np.average(values[0, -LAST_OCTAVES:], weights=counts[-LAST_OCTAVES:])
        gap = last - _PLATEAU - values[0]
        least = float(self.fit.first * _LEAST_CROSSOVER[self.model.dimension])
        if not (early := np.flatnonzero(gap[:-1] > 0)).size:
            return least
        below = early[-1]
        share = gap[below] / (gap[below] - min(gap[below + 1], 0))
        return max(float(sizes[below] * 2**share), least)

    def _fit_tail(self, x: xr.DataArray | None, *powers: float) -> Solution:
        """Fit a limit of the loss, which comes last. That needs the corrections more exactly than a
        search does, so it starts later, and has Ω's second order for 1/s."""
        losses = self.at("loss", x).from_size(max(self.fit.first, self.crossover / _TAIL_START))
        omega = self.model.space.percolation.omega
        return _fit_losses(self.law, losses, *powers, -omega, -2 * omega, 0.0)

    @cached_property
    def transition(self) -> xr.DataArray:
        """Return replicas of the search's x, with its error, that move with the clusters' other
        sums."""
        losses, powers = self.at("loss").from_size(self.fit.first), self.law.corrections
        fitted = _fit_losses(self.law, losses, self.law.sigma, *np.negative(powers))
        shift = -_replicas(fitted.coefficients[:, 0])
        shift = (shift - shift[0]) / self.fit.slope
        return self.fit.x + shift * self.fit.std_error / error(shift)

    def values_at(self, x: xr.DataArray) -> xr.DataArray:
        """Return the replicas of the varied parameter, from those of its coordinate."""
        return _replicas(np.array([*map(self.losses.control.value_at, x.values)]))

    def free_tail(self) -> FreeTail:
        """Locate the transition again, with the limit of the loss as one more unknown."""
        fitted = self._fit_tail(None, self.law.sigma)
        x = self.fit.x - _binomial(fitted, 0) / self.fit.slope
        goodness = Goodness(float(fitted.chi2[0]), int(fitted.freedom))
        return FreeTail(x, _tail_of(self.law, _binomial(fitted, -1)), goodness)

    def tail_at(self, x: xr.DataArray) -> xr.DataArray:
        """Return τ - 2 at a transition that is known from elsewhere."""
        return _tail_of(self.law, _replicas(self._fit_tail(x).coefficients[:, -1]))
