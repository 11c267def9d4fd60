"""w_c from the sizes that clusters reach. docs/estimators.md has the method.

The loss at size s is the share of the clusters that reach s removed cells but not 2s. At w_c it
tends to a known constant. Each ensemble's scores carry its losses to w_c, so all that are near
enough enter one fit. It is plain NumPy, since a search calls it in every round.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from sdtr.analysis.reweighting import loss_derivative
from sdtr.analysis.solver import Floats, Goodness, least_squares
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import Threshold, threshold_at
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.theory.exponents import BETA, FRACTAL_DIMENSION, NU, OMEGA

SUMS = ("reached", "reached_score", "reached_fisher", "lost_score")
_SMALLEST_SIZE, _FEWEST_EMISSIONS = 16, 6  # below these, single cells and emissions show
_LARGEST_EXCESS = 1.8  # of the first loss in a fit, over the limit
_FEWEST_EXPECTED = 4  # clusters lost at the last of the sizes that a fit needs
_SLOPE_SCATTER = 0.15  # of the true slopes about one power law
_FREE_ROUNDS, _MOST_ROUNDS = 3, 20


class Law(NamedTuple):
    """At w_c a cluster reaches s with chance s^-tail (1 + terms in s^-correction). Away from it,
    what matters is (w - w_c) s^sigma."""

    name: str
    tail: float
    sigma: float
    corrections: tuple[float, float]

    @property
    def loss(self) -> float:
        return float(1 - 2**-self.tail)


_SIGMA = 1 / (NU * FRACTAL_DIMENSION)
PERCOLATION = Law("percolation", BETA * _SIGMA, _SIGMA, (OMEGA, 1.0))
BRANCHING = Law("a branching process", 0.5, 0.5, (1.0, 2.0))


def law_of(model: Model) -> Law:
    return BRANCHING if model.uniform_signal else PERCOLATION


def cells_per_emission(model: Model) -> float:
    """Of those that are removed."""
    return model.removal_probability * (model.mu + model.nu) / model.mu * model.w_t / model.w


def smallest_size(model: Model) -> float:
    return max(_SMALLEST_SIZE, _FEWEST_EMISSIONS * cells_per_emission(model))


class SizeFit(NamedTuple):
    x: float
    spread: float
    first: int  # size
    last: int
    first_loss: float  # carried to w_c
    goodness: Goodness

    def holds(self, law: Law) -> bool:
        """χ² alone would pass a fit that starts in the mean-field regime."""
        return self.goodness.holds and self.first_loss < _LARGEST_EXCESS * law.loss


@dataclass(frozen=True)
class Losses:
    """Over (ensemble, size). Slopes and scores are with respect to x = ln p."""

    model: Model
    x: Floats
    sizes: Floats
    reached: Floats
    loss: Floats
    slope: Floats
    score_variance: Floats  # ⟨S²⟩ of the clusters that reach the next size

    @classmethod
    def of(cls, raw: xr.Dataset, model: Model) -> "Losses":
        """`raw` has `ensemble_w`, and the SUMS over (ensemble, s), NaN beyond a size limit."""
        reached, score, fisher, lost_score = (raw.variables[name].values for name in SUMS)
        w = raw.variables["ensemble_w"].values[:, None]
        per_x = EmissionRate(model).rate_per_x(w)
        here = np.where(np.isnan(reached[:, 1:]), 0, reached[:, :-1])
        onward, score, fisher = (np.nan_to_num(each[:, 1:]) for each in (reached, score, fisher))
        loss = (here - onward) / here.clip(min=1)
        slope = loss_derivative(loss, here.clip(min=1), np.nan_to_num(lost_score[:, :-1]), score)
        # Where none goes on, all that is known is that ⟨S²⟩ does not fall with the size.
        variance = np.maximum.accumulate(fisher / onward.clip(min=1), axis=1)
        sizes = raw.variables["s"].values[:-1].astype(float)
        if (raw.variables["s"].values[1:] != np.maximum(2 * sizes, 1)).any():
            raise DeclinedError("too_little_data", "losses need each size beside its double")
        x = EmissionRate(model).x_of(w)
        return cls(model, x, sizes, here, loss, slope * per_x, variance * per_x**2)

    def _from(self, first: float) -> "Losses":
        chosen = self.sizes >= first
        arrays = (self.sizes, self.reached, self.loss, self.slope, self.score_variance)
        return Losses(self.model, self.x, *(each[..., chosen] for each in arrays))

    def _slopes(self, count: Floats, loss: Floats, root: Floats) -> tuple[Floats, Floats]:
        """d loss/dx at w_c for each size, and its variance. Where few clusters were lost the
        scores say little, and it leans on the power law that all sizes give together."""
        weight = count / self.score_variance.clip(min=1e-9)
        precision = ((weight * root).sum(0) / loss).clip(min=1e-30)
        measured = (weight * self.slope / root).sum(0) / loss / precision
        shape = self.sizes ** law_of(self.model).sigma
        amplitude = np.average(measured / shape, weights=precision * shape**2)
        trust = 1 / (
            1 + 1 / (precision * (_SLOPE_SCATTER * amplitude * shape) ** 2).clip(min=1e-30)
        )
        smooth = shape * np.average(measured / shape, weights=trust)
        return smooth + trust * (measured - smooth), trust / precision

    def fit(self, first: float, corrected: bool = True) -> SizeFit | None:
        """From size `first` on. None if too little lies near enough to the w_c that it gives."""
        law, x, data = law_of(self.model), float(self.x[-1, 0]), self._from(first)
        powers = np.array(law.corrections if corrected else ())
        unknowns = 1 + powers.size
        if data.sizes.size <= unknowns:
            return None
        terms = (data.sizes[:, None] / data.sizes[0]) ** -powers
        loss, root = np.full(data.sizes.size, law.loss), np.ones_like(data.loss)
        count, small_steps = data.reached, 0
        for round_ in range(_MOST_ROUNDS):
            shift = x - self.x
            # Beyond |shift| √⟨S²⟩ = 1 the weights have degraded.
            # What drops out after the first rounds stays out, so that they cannot go in circles.
            count = data.reached if round_ < _FREE_ROUNDS else count
            count = np.where(shift**2 * data.score_variance <= 1, count, 0)
            if count.sum(0)[unknowns] * law.loss < _FEWEST_EXPECTED:
                return None
            slope, slope_variance = data._slopes(count, loss, root)
            if slope[0] >= 0:
                return None
            # The cube root of a loss is close to linear in x, which gives the second order.
            root = (1 - shift * slope / (3 * loss)).clip(0.3, 2)
            carried = loss + (data.loss - loss * root**3) / root**2
            # Weights come from the fitted losses: measured ones would favour chance lows.
            weight = count / (loss * (1 - loss) / root + count * shift**2 * slope_variance)
            total = weight.sum(0)
            pooled = (weight * carried).sum(0) / total.clip(min=1e-30)
            fitted = least_squares(np.column_stack([-slope, terms]), pooled - law.loss, total)
            solution = fitted.coefficients
            x += float(solution[0])
            loss = (law.loss + terms @ solution[1:]).clip(0.8 * law.loss, 0.5)
            spread = math.sqrt(fitted.covariance[0, 0])
            # One small step is not enough: x can pause while the slopes still move.
            small_steps = small_steps + 1 if abs(solution[0]) < spread / 50 else 0
            if small_steps == 3:
                break
        if not abs(solution[0]) <= spread or x >= EmissionRate.highest:
            return None
        used = data.sizes[total > 0].astype(int).tolist()
        return SizeFit(x, spread, used[0], 2 * used[-1], pooled[0], fitted.goodness())

    def best_fit(self) -> SizeFit | None:
        """The one that starts at the smallest size from which the law holds."""
        law, near = law_of(self.model), EmissionRate(self.model).model_at(self.x[-1, 0])
        fits = map(self.fit, self.sizes[self.sizes >= smallest_size(near)])
        return next((fit for fit in fits if fit and fit.holds(law)), None)

    def threshold(self, fit: SizeFit | None) -> Threshold:
        if fit is None:
            raise DeclinedError(
                "too_little_data",
                "too few large clusters were grown near w_c for a fit, or their sizes are not "
                f"those of {law_of(self.model).name}: "
                "lower the tolerance, or leave smallest_size out",
            )
        message = (
            f"from cluster sizes {fit.first:,} to {fit.last:,} ({fit.goodness}); "
            f"assumes the size exponents of {law_of(self.model).name}"
        )
        return threshold_at(
            EmissionRate(self.model), fit.x, fit.spread, "cluster_sizes", message, fit.goodness
        )
