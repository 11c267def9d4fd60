"""Fits whose right answer is known: one in closed form, and one by the rates behind its data."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import sdtr

Floats = NDArray[np.float64]
Rows = list[dict[str, Any]]

DISHES, _RADIUS, END = 12, 3, 40
_EDGES = [3.5, 5, 6.5, 8, 10, 13]
RINGS = {"profile": {"edges": _EDGES}}
# No cell but the irradiated ones emits, so all others are removed independently.
EXACT = sdtr.Model(D=6, decay=1, mu=0, nu=3, w_ds=0, w_dr=1, dt=0, irradiated_radius=_RADIUS)
EXACT_BOUNDS = {"D": (1, 40), "nu": (0.3, 30)}
DISH = sdtr.Model(D=4, decay=1, w=0.5, medium=3, dt=0, irradiated_radius=_RADIUS)
DISH_BOUNDS = {"D": (2, 12), "mu": (0.5, 4), "nu": (0.3, 3)}


def measured(model: sdtr.Model, seed: int, times: Any = (END,), states: str = "R") -> Rows:
    """Return the fractions of cells in each ring, as so many dishes give them."""
    options: dict[str, Any] = {"times": times, "observe": RINGS, "progress": False, "workers": 1}
    fraction = sdtr.simulate(model, realizations=DISHES, seed=seed, **options)["fraction"]
    table = fraction.sel(t=[*times], state=[*states]).to_dataframe("value").reset_index()
    return list(table.assign(observable="fraction", replicates=DISHES).to_dict("records"))


def dish_data(number: int, **changes: float) -> tuple[dict[str, float], Rows]:
    """Draw rates within the bounds, and return them with their data."""
    random = np.random.default_rng(number)
    rates = {name: float(np.exp(random.uniform(*np.log(b)))) for name, b in DISH_BOUNDS.items()}
    return rates, measured(DISH.replace(**rates | changes), 1000 + number, (2, 10), "TR")


def _log_probability(count: float, p: Floats) -> Floats:
    """Return ln P that so many cells of a ring are removed in all dishes, by the saddle point."""
    tilt = np.log(count / (DISHES * p.sum(-1, keepdims=True)))
    for _ in range(12):
        tilted = p * np.exp(tilt) / (1 + p * np.expm1(tilt))
        variance = DISHES * (tilted * (1 - tilted)).sum(-1, keepdims=True)
        tilt += ((count - DISHES * tilted.sum(-1, keepdims=True)) / variance).clip(-1, 1)
    cumulant = DISHES * np.log1p(p * np.expm1(tilt)).sum(-1)
    return np.asarray(cumulant - count * tilt[..., 0] - np.log(variance[..., 0]) / 2)


def exact_posterior(rows: Rows) -> tuple[Floats, Floats]:
    """Return the means and the widths of ln 𝒟 and ln ν."""
    line, waves = np.fft.fftfreq(96, 1 / 96), 2 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(96))
    distance = np.hypot.outer(line, line)
    grid = np.log([[EXACT.D], [EXACT.nu]]) + np.linspace(-0.4, 0.4, 41)
    green = 1 / (EXACT.decay + np.exp(grid[0])[:, None, None] * np.add.outer(waves, waves))
    dose = np.fft.ifft2(np.fft.fft2(distance <= _RADIUS) * green).real
    total = np.zeros((41, 41))
    for row, low, high in zip(rows, _EDGES, _EDGES[1:], strict=False):
        ring = (low <= distance) & (distance < high)
        p = -np.expm1(-np.exp(grid[1])[:, None] * dose[:, None, ring])
        total += _log_probability(round(row["value"] * ring.sum() * DISHES), p)
    weights = np.exp(total - total.max())
    margins = np.array([weights.sum(1), weights.sum(0)]) / weights.sum()
    means = (margins * grid).sum(1)
    return means, np.sqrt((margins * (grid - means[:, None]) ** 2).sum(1))


def distance_from_exact(rows: Rows, logs: Floats, weights: Any = None) -> tuple[float, float]:
    """Return the largest shift of a mean, in widths, and the largest relative error of a width."""
    means, widths = exact_posterior(rows)
    found = np.sqrt(np.cov(logs.T, aweights=weights).diagonal())
    shift = abs(np.average(logs, 0, weights) - means) / widths
    return float(shift.max()), float(abs(found / widths - 1).max())


def fitted(model: sdtr.Model, rows: Rows, bounds: Any, **options: Any) -> xr.Dataset:
    return sdtr.fit(model, rows, bounds, observe=RINGS, progress=False, workers=1, **options)
