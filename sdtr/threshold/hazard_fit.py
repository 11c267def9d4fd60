"""Locate the threshold from the sizes that clusters reach. docs/estimators.md has the method.

The *hazard* at size s is the share of the clusters that reach the size s but not 2s. At the
threshold it tends to a known constant. Pairs of ensembles on either side give its slope, and so
where it would do that. All this is plain NumPy, since a search calls it in every round.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from sdtr.model import Model
from sdtr.model.control import Control, EmissionRate
from sdtr.model.percolation import DIRECTED, PLANE, TISSUE, Percolation
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.least_squares import Floats, Goodness, least_squares
from sdtr.stats.status import NoEstimateError
from sdtr.theory.generations import cells_per_source
from sdtr.theory.scales import recovery
from sdtr.threshold.base import Threshold, note_on_two_transitions, value_and_error

SMALLEST_SIZE, _FEWEST_EMISSIONS = 16, 6  # below these, single cells and emissions show
_FEWEST_LOST = 4  # clusters, at the last of the sizes that a fit needs
LARGEST_CHANGE = 1.25  # of a hazard over its critical value, to first order; its root then bends
WIDEST_STEP = 0.15  # in x; over twice this from x_c, x is no longer the scaling field
LAST_OCTAVES = 3  # the doublings of the size that count as the largest
_ITERATIONS, _LAST_STEP = 10, 0.003  # of Gauss and Newton's method; the step is in errors


class Law(NamedTuple):
    """The law of cluster sizes near a transition.

    At the transition a cluster reaches s with probability s^-tail (1 + terms in s^-correction).
    Away from it what matters is (x - x_c) s^sigma, and a `root` of the hazard is close to linear in
    x.
    """

    name: str
    tail: float
    sigma: float
    corrections: tuple[float, float]
    correction_error: float  # of the first
    root: float
    response: float  # roughly -d ln(hazard)/d ln p, over emissions^sigma
    largest_excess: float  # of the early hazards in a fit, over their limit

    @property
    def hazard(self) -> float:
        """Return the limit of the hazard at large sizes."""
        return float(1 - 2**-self.tail)

    def sane(self, hazard: Floats) -> Floats:
        """Keep a fitted hazard where it gives a finite weight, however far a fit wanders."""
        return hazard.clip(self.hazard / 2, 1 - self.hazard / 2)

    def root_at(self, change: Floats) -> Floats:
        """Return the root of a hazard over its critical value, from its change to first order."""
        return (1 + change / self.root).clip(min=0.1)


def _law(name: str, percolation: Percolation, **measured: float) -> Law:
    tail, corrections = percolation.beta * percolation.sigma, (percolation.omega, 1.0)
    return Law(name, tail, percolation.sigma, corrections, percolation.omega_error, **measured)


# The roots are measured, at the paper's rates and in the contact process. Branching's is exact.
LAWS = {
    PLANE: _law("percolation", PLANE, root=3.8, response=4, largest_excess=1.8),
    TISSUE: _law(
        "percolation in three dimensions", TISSUE, root=2.6, response=2.1, largest_excess=1.35
    ),
    DIRECTED[2]: _law(
        "directed percolation", DIRECTED[2], root=2.0, response=1.3, largest_excess=1.4
    ),
    DIRECTED[3]: _law(
        "directed percolation in three dimensions",
        DIRECTED[3],
        root=1.8,
        response=1.1,
        largest_excess=1.2,
    ),
}
BRANCHING = Law(
    "a branching process", 0.5, 0.5, (1.0, 2.0), 0.0, root=1.86, response=2, largest_excess=1.8
)


def law_of(model: Model) -> Law:
    return BRANCHING if model.uniform_signal else LAWS[model.percolation]


def smallest_size(model: Model) -> float:
    """Return the size below which single cells, single emissions, the start or the pattern of a
    tiled mask still show."""
    width = np.ptp(model.named_sites, axis=0).max() if model.named_sites else 0
    patch = float(width + 2 * model.irradiated_radius) ** model.dimension
    if model.mask and model.tile:
        patch = max(patch, (max(model.mask.rows, model.mask.columns) / 2) ** 2)
    # Until cells have had the time to come back, a cluster grows as if they never did.
    growth = model.percolation.fractal_dimension / model.percolation.d_min
    recovered = recovery(model) ** growth if model.kinetics.is_directed else 0
    return max(
        SMALLEST_SIZE, _FEWEST_EMISSIONS * cells_per_source(model.kinetics), patch, recovered
    )


class SizeFit(NamedTuple):
    x: float
    std_error: float
    first: int  # size
    last: int
    early_hazard: float  # at the transition: the highest of the fit
    goodness: Goodness
    slope: float  # d hazard/dx at the transition, over size^sigma
    is_near: bool = True  # to its ensembles; if not, it only tells on which side they are

    def holds(self, law: Law) -> bool:
        """Say whether the fit describes its data, and starts after the mean-field regime.

        χ² alone would pass one that starts within it.
        """
        return self.goodness.holds and self.early_hazard < law.largest_excess * law.hazard


@dataclass(frozen=True)
class _Surface:
    """A fitted hazard over (ensemble, size), of the form critical (1 + change/root)^root.

    The change is (level + slope · offset) size^sigma / critical.
    """

    law: Law
    offset: Floats  # of each ensemble's x from the middle of the last pair
    shape: Floats  # size^sigma
    terms: Floats
    coefficients: Floats  # the level, the slope, and one for each of the terms

    @property
    def critical(self) -> Floats:
        return self.law.sane(self.law.hazard + self.terms @ self.coefficients[2:])

    @property
    def change(self) -> Floats:
        level, slope = self.coefficients[:2]
        return np.asarray((level + slope * self.offset) * self.shape / self.critical)

    @property
    def is_near(self) -> Floats:
        """Say which hazards lie near enough to the transition for this form."""
        level, slope = self.coefficients[:2]
        is_linear = abs(level + slope * self.offset) <= 2 * WIDEST_STEP * abs(slope)
        return np.asarray(is_linear & (abs(self.change) <= LARGEST_CHANGE))

    def linearised(self) -> tuple[Floats, Floats]:
        """Return the hazard, and its derivatives by the coefficients along a last axis."""
        base = self.law.root_at(self.change)
        steepness = base ** (self.law.root - 1)
        by_level, by_critical = steepness * self.shape, steepness * (base - self.change)
        by_line = np.stack([by_level, by_level * self.offset], axis=-1)
        derivatives = np.concatenate([by_line, by_critical[..., None] * self.terms], axis=-1)
        hazard = self.critical * steepness * base
        return np.minimum(hazard, self.law.sane(hazard)), derivatives


@dataclass(frozen=True)
class Hazards:
    """The shares of clusters lost at each size, over (ensemble, size). The last two ensembles are
    a pair, from which fits start."""

    control: Control
    x: Floats
    sizes: Floats
    reached: Floats
    hazard: Floats
    known_slope: float = 0.0  # of stored data that have no pairs

    @classmethod
    def of(cls, raw: xr.Dataset, control: Control) -> Self:
        """Read `reached` over (ensemble, s), which is NaN beyond an ensemble's size limit."""
        reached, sizes = raw.variables["reached"].values, raw.variables["s"].values.astype(float)
        if (sizes[1:] != np.maximum(2 * sizes[:-1], 1)).any():
            raise NoEstimateError("too_little_data", "hazards need each size beside its double")
        here = np.where(np.isnan(reached[:, 1:]), 0, reached[:, :-1])
        hazard = (here - np.nan_to_num(reached[:, 1:])) / here.clip(min=1)
        x = control.x_of(raw.variables[f"ensemble_{control.name}"].values[:, None])
        slope, late = 0.0, (here[-1] > 0) & (sizes[:-1] ** 2 >= sizes[:-1][here[-1] > 0].max())
        if "lost_per_w" in raw and raw["lost_per_w"].notnull().any():
            shape = here[-1] * sizes[:-1] ** law_of(control.model).sigma
            per_x = EmissionRate(control.model).rate_per_x(control.value_at(x[-1, 0]))
            slope = per_x * raw["lost_per_w"].values[-1, :-1][late].sum() / shape[late].sum()
        return cls(control, x, sizes[:-1], here, hazard, slope)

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

    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None:
        sizes = self.sizes[kept := self.sizes >= first]
        powers = np.array(law.corrections if corrected else ())
        if sizes.size <= 1 + powers.size:
            return None
        reached, hazard = self.reached[:, kept], self.hazard[:, kept]
        latest = slice(-1 if self.known_slope else -2, None)
        middle, start = self.x[latest].mean(), np.array([0, self.known_slope, *0 * powers])
        terms = (sizes[:, None] / sizes[0]) ** -powers
        surface = _Surface(law, self.x - middle, sizes**law.sigma, terms, start)
        for iteration in range(_ITERATIONS):
            is_latest = np.arange(len(self.x))[:, None] >= len(self.x) + latest.start
            count = reached * (surface.is_near if iteration > 1 else is_latest)
            if count.sum(0)[1 + powers.size] * law.hazard < _FEWEST_LOST:
                return None
            expected, derivatives = surface.linearised()
            # Weights come from the fitted hazards: measured ones would favour low fluctuations.
            weight = count / (expected * (1 - expected)) * (count * expected >= 1)
            # A last row holds a known slope in place. That is the one at the last ensemble.
            late = reached[-1] * (sizes**2 >= sizes[reached[-1] > 0].max(initial=0))
            steepness = late @ derivatives[-1, :, 0] / max(late @ surface.shape, 1e-12)
            gap = self.known_slope / np.clip(steepness, 0.5, 2) - surface.coefficients[1]
            design = np.vstack([derivatives.reshape(weight.size, -1), np.eye(start.size)[1]])
            weights = np.append(weight, 1e12 * bool(self.known_slope))
            step = least_squares(design, np.append(hazard - expected, gap), weights)
            surface = replace(surface, coefficients=surface.coefficients + step.coefficients)
            errors = np.sqrt(np.diag(step.covariance))
            if iteration > 2 and (abs(step.coefficients) <= _LAST_STEP * errors).all():
                break
        level, slope = surface.coefficients[:2]
        is_far = ((reached > 0) & (count == 0))[latest].sum(axis=1) > LAST_OCTAVES
        has_settled = (abs(step.coefficients) <= errors)[: 1 if self.known_slope else None].all()
        # With a vaguer slope, the error of x_c would itself be too uncertain.
        if is_far.all() or not has_settled or abs(slope) <= (SIGNIFICANT + 1) * errors[1]:
            return None
        gradient = np.array([1, -level / slope]) / slope
        std_error = math.sqrt(gradient @ step.covariance[:2, :2] @ gradient)
        used = sizes[weight.sum(0) > 0].astype(int).tolist()
        found = float(middle - level / slope), std_error, used[0], 2 * used[-1]
        return SizeFit(*found, surface.critical.max(), step.goodness(), slope, not is_far.any())

    def best_fit(self) -> SizeFit | None:
        """Return the fit that starts at the smallest size from which the law holds."""
        fits = map(self.fit, self.sizes[self.sizes >= smallest_size(self.near)])
        return next((fit for fit in fits if fit and fit.holds(law_of(self.near))), None)

    def threshold(self, fit: SizeFit | None) -> Threshold:
        name, law = self.control.name, law_of(self.near)
        if fit is None:
            raise NoEstimateError(
                "too_little_data",
                f"too few large clusters were grown near {name}_c for a fit, or their sizes are "
                f"not those of {law.name}: lower the tolerance, or leave smallest_size out",
            )
        message = (
            f"from cluster sizes {fit.first:,} to {fit.last:,} ({fit.goodness}); "
            f"assumes the size exponents of {law.name}"
        )
        spreads_above = fit.slope < 0
        if not isinstance(self.control, EmissionRate):
            message += f"; the epidemic spreads {'above' if spreads_above else 'below'} {name}_c"
            message += note_on_two_transitions(self.control)
        value, error = value_and_error(self.control, fit.x, fit.std_error)
        return Threshold(value, error, "cluster_sizes", message, fit.goodness, spreads_above)
