"""Trajectories of the spatially uniform mean-field theories."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its submodules load when first used
import xarray as xr
from numpy.typing import NDArray

from sdtr.errors import SdtrError
from sdtr.model import Model

Vector = NDArray[np.float64]
Derivative = Callable[[Vector, float], Any]  # of a state at a time, in odeint's order
Flows = Callable[[Any, Any, Any], tuple[Any, ...]]
STATES = ["S", "T", "D", "R"]


def _cell_flows(model: Model) -> Flows:
    """Return the flows into S, T, D and R of anything that cells carry from state to state.

    The rates are looked up once, as a curve against w takes a million calls.
    """
    mu, nu, hit_rate = model.mu, model.nu, model.hit_rate
    w, w_ts, w_tr, w_t = model.w, model.w_ts, model.w_tr, model.w_t
    w_ds, w_dr, w_d = model.w_ds, model.w_dr, model.w_d

    def flows(converting: Any, in_t: Any, in_d: Any) -> tuple[Any, ...]:
        return (
            w_ts * in_t + w_ds * in_d - hit_rate * converting,
            mu * converting - w_t * in_t,
            w * in_t - w_d * in_d,
            nu * converting + w_tr * in_t + w_dr * in_d,
        )

    return flows


def uniform_rates(model: Model) -> Derivative:
    """Return the time derivative of (S, T, D, R, C), with conversion rates ∝ C^power."""
    flows, power, decay, w = _cell_flows(model), model.power, model.decay, model.w

    def rates(values: Vector, _: float) -> tuple[float, ...]:
        s, t, d, _, c = values.tolist() if values.ndim == 1 else values  # plain floats are faster
        positive = c * (c > 0)  # an integrator may overshoot zero
        return (*flows(s * positive**power, t, d), w * t - decay * c)

    return rates


def _diffusive_rates(model: Model, values: Vector) -> Vector:
    """Return the rates of change of P_J and of P_J C_J. C_J itself is singular at P_J = 0."""
    cells, held, flows = values[:4], values[4:], _cell_flows(model)
    carried = np.array(flows(held[0] ** 2 / cells[0], held[1], held[2]))
    carried[2] += model.w * cells[1]
    exchange = model.space.hop_rate * (held.sum() * cells - held) - model.decay * held
    return np.concatenate([flows(held[0], cells[1], cells[2]), carried + exchange])


def _integrate(rates: Derivative, start: list[float], times: Vector) -> Vector:
    smallest = min(value for value in start if value > 0)
    solution = scipy.integrate.solve_ivp(
        lambda time, values: rates(values, time),
        y0=start,
        method="LSODA",
        rtol=1e-9,
        atol=1e-14 * smallest,
        t_span=(0, times[-1]),
        t_eval=times,
    )
    if not solution.success:
        raise SdtrError(f"the mean-field equations could not be integrated: {solution.message}")
    return np.asarray(solution.y)


def uniform_trajectory(model: Model, times: Vector, seed: float = 1e-13) -> xr.Dataset:
    """Integrate the uniform theory from D(0) = C(0) = seed."""
    start = [1 - seed, 0, seed, 0, seed]
    values = _integrate(uniform_rates(model), start, times)
    return xr.Dataset(
        {"probability": (("state", "t"), values[:4]), "signal": ("t", values[4])},
        {"state": STATES, "t": times},
    )


def diffusive_trajectory(model: Model, times: Vector, seed: float = 1e-13) -> xr.Dataset:
    """Integrate the diffusive theory from a fraction `seed` of sites in D, with unit signal."""
    start = [1 - seed, 0, seed, 0, 0, 0, seed, 0]
    values = _integrate(lambda values, _: _diffusive_rates(model, values), start, times)
    cells, held = values[:4], values[4:]
    return xr.Dataset(
        {
            "probability": (("state", "t"), cells),
            "signal": ("t", held.sum(axis=0)),
            "signal_given_state": (("state", "t"), held / np.where(cells > 0, cells, np.nan)),
        },
        {"state": STATES, "t": times},
    )


def final_removed(model: Model, signal: float = 1e-13, depleted: float = 1e-13) -> float:
    """Return R once the signal has died away, in the uniform theory."""
    rates, faint = uniform_rates(model), 1e-8 * signal
    values, span = np.array([1 - depleted, 0, depleted, 0, signal]), 20 / (model.decay or 1)
    smallest = min(signal, depleted or signal)
    in_d_counts = 1 if model.w_d else 0  # cells with no way out of D stay there for good
    while values[1] + in_d_counts * values[2] + values[4] > faint and span < 1e12:
        options = {"rtol": 1e-9, "atol": 1e-10 * smallest, "mxstep": 10**6}
        values, span = scipy.integrate.odeint(rates, values, [0, span], **options)[-1], 2 * span
    return float(values[3])


def locate_jump(model: Model, signal: float, low: float, high: float) -> tuple[float, float]:
    """Return two values of w, 1e-5 apart, between which the final R passes one half.

    Every cell starts in S.
    """
    while high - low > 1e-5:
        middle = (low + high) / 2
        spreads = final_removed(model.replace(w=middle), signal, depleted=0) > 0.5
        low, high = (low, middle) if spreads else (middle, high)
    return low, high
