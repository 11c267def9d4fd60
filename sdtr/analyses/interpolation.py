"""Interpolate the curves of ensembles near w_c in w, and choose the times that a fit may use."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sdtr.model import Model
from sdtr.model.control import control_of
from sdtr.stats import reweighting
from sdtr.stats.curves import curve_resamples
from sdtr.stats.jackknife import error, value
from sdtr.stats.least_squares import ROUNDING, Floats, last_steps, least_squares, log
from sdtr.stats.status import NoEstimateError
from sdtr.theory.scales import crossover_time, response

# Distances in w are stated by how much they change ln n(t_max).
_FARTHEST = 1.0  # up to which a parabola in w describes the curves
_BESIDE = 0.05  # within which a single ensemble will do
_BEYOND = 1 / 4  # the share of their range by which ensembles without scores are extrapolated
_TERMS = 3  # of a parabola
_FEWEST_SURVIVORS = 32  # about one in each jackknife group
_FEWEST_TIMES = 6  # leave some freedom to a fit with three corrections
_FEWEST_CROSSOVERS = 15  # in a run that reaches the power laws
_LATER = {2: 1, 3: 2}  # by dimension: the curves of a tissue take twice as long to scale


def log_curves(point: xr.Dataset, model: Model) -> xr.DataArray:
    """Return ln P, ln n, ln N_R and ln R² over `curve`. A uniform signal has no R²."""
    logs = log(curve_resamples(point).to_dataarray("curve"))
    return logs.where(logs.curve != "r2") if model.uniform_signal else logs


class Start(NamedTuple):
    """The rule for when a fit starts, which is at crossovers * survivors^power crossover times.

    It starts later the more realizations survive, so that the corrections which it leaves out stay
    below its error.
    """

    crossovers: float
    power: float
    latest: float  # as a share of t_max


class Window(NamedTuple):
    """The sample times of a fit."""

    t: Floats
    time: Floats  # of the last step before each, in units of the first
    steps: Floats  # the variance of each increment of a logarithm, up to a factor


def _usable(point: xr.Dataset, logs: xr.DataArray, critical: Model) -> NDArray[np.intp]:
    """Return the positions of the ensembles that stay near w_c, and alive, up to t_max."""
    t_max, w_c = float(point.t[-1]), critical.control_value
    control = control_of(critical)
    offsets = control.x_of(point.w) - control.x_of(w_c)
    offsets *= response(critical, t_max)
    is_near = abs(offsets) <= _FARTHEST
    if is_near.sum() < 2 and not (abs(offsets) <= _BESIDE).any():
        raise NoEstimateError(
            "too_little_data" if offsets.min() < 0 < offsets.max() else "misses_w_c",
            f"up to t = {t_max:g}, fewer than two values of w stay close to critical: "
            f"add some nearer to {w_c:.5g}, or lower t_max",
        )
    is_alive = point["group_active"].isel(t=-1).sum("group") >= _FEWEST_SURVIVORS
    is_alive &= logs.sel(curve="n_transformed").isel(t=-1).notnull().all("resample")
    chosen = np.flatnonzero(is_near & is_alive)
    if chosen.size < min(2, is_near.sum()):
        raise NoEstimateError(
            "too_little_data",
            f"fewer than {_FEWEST_SURVIVORS} realizations at a w near w_c survive to t_max: "
            "raise realizations",
        )
    return chosen


def _fit_over_w(design: Floats, rows: xr.DataArray) -> xr.DataArray:
    """Return the coefficient of each column of the design, over `power`."""
    rows = rows.transpose(..., "w")
    template = rows.isel(w=0, drop=True).expand_dims(power=np.arange(design.shape[1]))
    return template.copy(data=np.moveaxis(least_squares(design, rows.values).coefficients, -1, 0))


def _polynomial(design: Floats, rows: xr.DataArray) -> xr.DataArray:
    """Fit the curves with a polynomial in w, of second degree if the rows allow.

    By scaling, its last coefficient grows with time as the square of the one before. So it needs
    one number for each curve, which adds little noise.
    """
    free = _fit_over_w(design[:, : len(design)], rows)
    if free.sizes["power"] < _TERMS:
        return free
    shape = value(free.sel(curve="n_removed", power=1, drop=True)).fillna(0) ** 2
    bend = shape * (free.sel(power=2, drop=True) * shape).sum("t") / (shape**2).sum()
    line = _fit_over_w(design[:, :2], rows - xr.DataArray(design[:, 2], dims="w") * bend)
    return xr.concat([line, bend.assign_coords(power=2)], "power")


@dataclass(frozen=True)
class Interpolation:
    model: Model
    point: xr.Dataset  # these ensembles alone
    polynomial: xr.DataArray  # `log_curves` over `power` of (w - centre)
    centre: float
    margin: float  # how far beyond the ensembles it holds

    @classmethod
    def of(cls, point: xr.Dataset, logs: xr.DataArray, model: Model, w_c: float) -> Self:
        model = model.with_control(w_c)
        chosen = _usable(point, logs, model)
        point, rows = point.isel(w=chosen), logs.isel(w=chosen)
        shifts, powers = point.w.values - w_c, np.arange(_TERMS)
        design = np.power.outer(shifts, powers)
        margin = float(_BEYOND * np.ptp(shifts) or abs(shifts[0]))
        if reweighting.has_scores(point):
            slopes = reweighting.log_derivatives(point).to_dataarray("curve")
            # Weighted so that a derivative is as noisy as a value.
            last = {"curve": "n_removed", "t": point.t[-1]}
            weight = float(error(rows.sel(last)).mean() / error(slopes.sel(last)).mean())
            tangents = powers * np.power.outer(shifts, np.maximum(powers - 1, 0))
            design = np.concatenate([design, weight * tangents])
            rows = xr.concat([rows, weight * slopes], "w")
            margin = float(reweighting.largest_shift(point).min())
        return cls(model, point, _polynomial(design, rows.drop_vars("w")), w_c, margin)

    def require(self, w: float, name: str) -> None:
        low, high = float(self.point.w[0]), float(self.point.w[-1])
        if not low - self.margin <= w <= high + self.margin:
            raise NoEstimateError(
                "misses_w_c",
                f"{name}, about {w:.5g}, lies beyond the ensembles from w = {low:g} to {high:g}: "
                "add values of w there, or raise realizations",
            )

    def at(self, w: xr.DataArray, polynomial: xr.DataArray | None = None) -> xr.DataArray:
        """Return the logarithms at w, or any quantity that is linear in them."""
        polynomial = self.polynomial if polynomial is None else polynomial
        interpolated: xr.DataArray = xr.dot(
            polynomial, (w - self.centre) ** polynomial.power, dim="power"
        )
        return interpolated

    def slope_at(self, w: xr.DataArray) -> xr.DataArray:
        higher = self.polynomial.isel(power=slice(1, None))
        return self.at(w, (higher * higher.power).assign_coords(power=higher.power - 1))

    def start(self, rule: Start) -> float:
        """Return the first time of a fit."""
        survivors = float(self.point["group_active"].isel(t=-1).sum())
        unit, t_max = crossover_time(self.model), float(self.point.t[-1])
        wanted = rule.crossovers * _LATER[self.model.dimension] * unit * survivors**rule.power
        if t_max < _FEWEST_CROSSOVERS * unit:
            advice = f"raise t_max to {float(f'{wanted / rule.latest:.2g}'):g}"
            raise NoEstimateError("too_little_data", f"the curves end before they scale: {advice}")
        return float(min(wanted, rule.latest * t_max))

    def window(self, start: float) -> Window:
        survival = value(self.polynomial.sel(curve="survival", power=0))
        t = survival.t.values
        time = last_steps(t, self.model.dt)
        kept = (t >= start * (1 - ROUNDING)) & (np.diff(time, prepend=0) > 0)
        if kept.sum() < _FEWEST_TIMES:
            raise NoEstimateError(
                "too_little_data", f"too few times from {start:g} on to fit: raise t_max"
            )
        steps = np.diff(np.log(time[kept])) / np.exp(survival.values[kept][1:])
        return Window(t[kept], time[kept] / time[kept][0], steps)
