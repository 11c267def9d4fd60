"""The paper's algorithm in plain NumPy, sharing no code with the engines."""

import numpy as np

S, T, D, R = range(4)


def step_ensemble(model, count, side, steps, wait_steps, rng):
    """`count` lattices with open boundaries at once, under the waiting rule.

    Returns the final cells, and each lifetime in steps (which may pass `steps`).
    """
    cells = np.zeros((count, side, side), np.int8)
    signal = np.zeros((count, side + 2, side + 2))
    inner = signal[:, 1:-1, 1:-1]
    cells[:, side // 2, side // 2], inner[:, side // 2, side // 2] = D, 1
    lifetime, final = np.zeros(count, int), cells
    for step in range(1, steps + wait_steps + 1):
        going = (step - lifetime <= wait_steps)[:, None, None]
        exposure = inner**model.power
        exits = {
            S: {T: model.mu * exposure, R: model.nu * exposure},
            T: {S: model.w_ts, D: model.w, R: model.w_tr},
            D: {S: model.w_ds, R: model.w_dr},
        }
        after, leave, pick = cells.copy(), rng.random(cells.shape), rng.random(cells.shape)
        for state, rates in exits.items():
            total, below = sum(rates.values()), 0
            leaves = going & (cells == state) & (leave >= np.exp(-total * model.dt))
            for target, rate in rates.items():
                after[leaves & (below <= pick * total) & (pick * total < below + rate)] = target
                below = below + rate
        around = (
            signal[:, 2:, 1:-1] + signal[:, :-2, 1:-1] + signal[:, 1:-1, 2:] + signal[:, 1:-1, :-2]
        )
        inner[:] = np.exp(-model.decay * model.dt) * inner + model.D * model.dt * (
            around - 4 * inner
        )
        inner += (cells == T) & (after == D)
        lifetime[((after == R) & (cells != R)).any(axis=(1, 2))] = step
        cells = after
        if step == steps:
            final = cells
    return final, lifetime
