"""Losses whose slopes come from ensembles on both sides of the transition, in any parameter."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sdtr.analysis.sizes import (
    FEWEST_EXPECTED,
    FREE_ROUNDS,
    LARGEST_LOSS,
    MOST_ROUNDS,
    STEPS_PER_ERROR,
    Law,
    Losses,
    SizeFit,
    counted,
)
from sdtr.analysis.solver import Floats, least_squares
from sdtr.model.control import Control

_LARGEST_CHANGE = 1.25  # of a loss over its critical value, to first order; its root then bends
WIDEST_STEP = 0.15  # in x; over twice this from x_c, x is no longer the scaling field
_MOST_DROPPED = 3  # sizes of an ensemble of the last pair, beyond which it is far from x_c
_FIRST_ROUNDS = 2  # of a fit, in which the last pair alone gives a slope
# Bounds on the root of a loss over its critical value, and on a loss, while a fit is still far off.
_ROOTS, _HIGHEST_LOSS = (0.2, 2), 0.9
_CLEAR_SLOPE = 4  # errors; with fewer the error of x_c would itself be too uncertain


@dataclass(frozen=True)
class _Surface:
    """A fitted loss over (ensemble, size), of the form critical (1 + change/root)^root.

    The change is (level + slope · offset) size^sigma / critical.
    """

    law: Law
    offset: Floats  # of each ensemble's x from the middle of the last pair
    shape: Floats  # size^sigma
    terms: Floats
    coefficients: Floats  # the level, the slope, and one for each of the terms

    @property
    def critical(self) -> Floats:
        fitted = self.law.loss + self.terms @ self.coefficients[2:]
        return fitted.clip(self.law.loss / 2, LARGEST_LOSS)

    @property
    def change(self) -> Floats:
        level, slope = self.coefficients[:2]
        return np.asarray((level + slope * self.offset) * self.shape / self.critical)

    def linearised(self) -> tuple[Floats, Floats]:
        """Return the loss, and its derivatives by the coefficients along a last axis."""
        base = (1 + self.change / self.law.root).clip(*_ROOTS)
        steepness = base ** (self.law.root - 1)
        by_level, by_critical = steepness * self.shape, steepness * (base - self.change)
        by_line = np.stack([by_level, by_level * self.offset], axis=-1)
        derivatives = np.concatenate([by_line, by_critical[..., None] * self.terms], axis=-1)
        return (self.critical * steepness * base).clip(max=_HIGHEST_LOSS), derivatives


@dataclass(frozen=True)
class PairedLosses(Losses):
    """The losses of a search without scores, whose last two ensembles are a pair."""

    @classmethod
    def of(cls, raw: xr.Dataset, control: Control) -> "PairedLosses":
        return cls(control, *counted(raw, control))

    def _usable(self, surface: _Surface, round_: int) -> Floats:
        """Say which losses lie near enough to the transition. At first only the last pair does."""
        level, slope = surface.coefficients[:2]
        if round_ < _FIRST_ROUNDS:
            return np.asarray(np.arange(len(self.x))[:, None] >= len(self.x) - 2)
        is_linear = abs(level + slope * surface.offset) <= 2 * WIDEST_STEP * abs(slope)
        return np.asarray(is_linear & (abs(surface.change) <= _LARGEST_CHANGE))

    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None:
        data, middle = self.from_size(first), float(self.x[-2:].mean())
        terms = data.corrections(law, corrected)
        if data.sizes.size <= 1 + terms.shape[1]:
            return None
        coefficients, count = np.zeros(2 + terms.shape[1]), data.reached
        for round_ in range(MOST_ROUNDS):
            surface = _Surface(law, self.x - middle, data.sizes**law.sigma, terms, coefficients)
            if round_ < _FIRST_ROUNDS + FREE_ROUNDS:
                count = data.reached
            count = count * data._usable(surface, round_)
            if count.sum(0)[1 + terms.shape[1]] * law.loss < FEWEST_EXPECTED:
                return None
            loss, derivatives = surface.linearised()
            # Weights come from the fitted losses: measured ones would favour chance lows.
            weight = count / (loss * (1 - loss)) * (count * loss >= 1)
            design = derivatives.reshape(weight.size, -1)
            step = least_squares(design, (data.loss - loss).ravel(), weight.ravel())
            coefficients = coefficients + step.coefficients
            errors = np.sqrt(np.diag(step.covariance))
            if round_ > FREE_ROUNDS and (abs(step.coefficients) <= errors / STEPS_PER_ERROR).all():
                break
        level, slope = coefficients[:2]
        dropped = ((data.reached > 0) & (count == 0))[-2:].sum(axis=1)
        if dropped.min() > _MOST_DROPPED:
            return None
        if not (abs(step.coefficients) <= errors).all() or abs(slope) <= _CLEAR_SLOPE * errors[1]:
            return None
        gradient = np.array([1, -level / slope]) / slope
        std_error = math.sqrt(gradient @ step.covariance[:2, :2] @ gradient)
        used = data.sizes[weight.sum(0) > 0].astype(int).tolist()
        x, sizes = float(middle - level / slope), (used[0], 2 * used[-1])
        is_near = bool(dropped.max() <= _MOST_DROPPED)
        return SizeFit(
            x, std_error, *sizes, surface.critical.max(), step.goodness(), slope, is_near
        )
