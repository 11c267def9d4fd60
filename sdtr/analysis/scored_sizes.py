"""Losses whose slopes in w come from the scores of the same realizations."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sdtr.analysis.reweighting import loss_derivative
from sdtr.analysis.sizes import (
    FEWEST_EXPECTED,
    FREE_ROUNDS,
    MOST_ROUNDS,
    STEPS_PER_ERROR,
    Law,
    Losses,
    SizeFit,
    counted,
)
from sdtr.analysis.solver import Floats, least_squares
from sdtr.model import Model
from sdtr.model.control import EmissionRate

SCORES = ("reached_score", "reached_fisher", "lost_score")
_SLOPE_SCATTER = 0.15  # of the true slopes about one power law
LINEAR_ROOT = 3  # this root of a loss is close to linear in x, which gives the second order
_ROOTS = (0.3, 2)  # bounds on that root, over its critical value, while a fit is still far off
_SETTLED_STEPS = 3  # one small step is not enough: x can pause while the slopes still move
_SMALLEST_VARIANCE, _TINY = 1e-9, 1e-30  # keep sizes without clusters from dividing by zero


@dataclass(frozen=True)
class ScoredLosses(Losses):
    """The losses of a search, with their slopes and scores with respect to x = ln p."""

    slope: Floats
    score_variance: Floats  # ⟨S²⟩ of the clusters that reach the next size

    @classmethod
    def of(cls, raw: xr.Dataset, model: Model) -> "ScoredLosses":
        control = EmissionRate(model)
        x, sizes, reached, loss = counted(raw, control)
        onward, score, fisher, lost_score = (
            np.nan_to_num(raw.variables[name].values) for name in ("reached", *SCORES)
        )
        slope = loss_derivative(loss, reached.clip(min=1), lost_score[:, :-1], score[:, 1:])
        # Where none goes on, all that is known is that ⟨S²⟩ does not fall with the size.
        variance = np.maximum.accumulate(fisher[:, 1:] / onward[:, 1:].clip(min=1), axis=1)
        per_x = control.rate_per_x(raw.variables["ensemble_w"].values[:, None])
        return cls(control, x, sizes, reached, loss, slope * per_x, variance * per_x**2)

    def _slopes(
        self, count: Floats, loss: Floats, root: Floats, sigma: float
    ) -> tuple[Floats, Floats]:
        """Return d loss/dx at w_c for each size, and its variance.

        Where few clusters were lost the scores say little, and it leans on the power law that all
        sizes give together.
        """
        weight = count / self.score_variance.clip(min=_SMALLEST_VARIANCE)
        precision = ((weight * root).sum(0) / loss).clip(min=_TINY)
        measured = (weight * self.slope / root).sum(0) / loss / precision
        shape = self.sizes**sigma
        amplitude = np.average(measured / shape, weights=precision * shape**2)
        signal_over_noise = precision * (_SLOPE_SCATTER * amplitude * shape) ** 2
        trust = 1 / (1 + 1 / signal_over_noise.clip(min=_TINY))
        smooth = shape * np.average(measured / shape, weights=trust)
        return smooth + trust * (measured - smooth), trust / precision

    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None:
        x, data = float(self.x[-1, 0]), self.from_size(first)
        terms = data.corrections(law, corrected)
        unknowns = 1 + terms.shape[1]
        if data.sizes.size <= unknowns:
            return None
        loss, root = np.full(data.sizes.size, law.loss), np.ones_like(data.loss)
        count, small_steps = data.reached, 0
        for round_ in range(MOST_ROUNDS):
            shift = x - self.x
            # Beyond |shift| √⟨S²⟩ = 1 the weights have degraded.
            count = data.reached if round_ < FREE_ROUNDS else count
            count = np.where(shift**2 * data.score_variance <= 1, count, 0)
            if count.sum(0)[unknowns] * law.loss < FEWEST_EXPECTED:
                return None
            slope, slope_variance = data._slopes(count, loss, root, law.sigma)
            if slope[0] >= 0:
                return None
            root = (1 - shift * slope / (LINEAR_ROOT * loss)).clip(*_ROOTS)
            carried = loss + (data.loss - loss * root**LINEAR_ROOT) / root ** (LINEAR_ROOT - 1)
            # Weights come from the fitted losses: measured ones would favour chance lows.
            weight = count / (loss * (1 - loss) / root + count * shift**2 * slope_variance)
            total = weight.sum(0)
            pooled = (weight * carried).sum(0) / total.clip(min=_TINY)
            fitted = least_squares(np.column_stack([-slope, terms]), pooled - law.loss, total)
            solution = fitted.coefficients
            x += float(solution[0])
            loss = law.fitted_loss(terms @ solution[1:])
            std_error = math.sqrt(fitted.covariance[0, 0])
            small_steps = small_steps + 1 if abs(solution[0]) < std_error / STEPS_PER_ERROR else 0
            if small_steps == _SETTLED_STEPS:
                break
        if not abs(solution[0]) <= std_error or x >= self.control.highest:
            return None
        used = data.sizes[total > 0].astype(int).tolist()
        amplitude = float(np.mean(slope / data.sizes**law.sigma))
        return SizeFit(x, std_error, used[0], 2 * used[-1], pooled[0], fitted.goodness(), amplitude)
