"""Cells and signal at given times, rebuilt from the history of one realization."""

import math

import numpy as np
from scipy.special import ive

from sdtr.engines.events.laws import ENDS_REMOVED, VISITS_D
from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array
from sdtr.engines.states import DEPLETED, REMOVED, TRANSFORMED
from sdtr.model import Model

# Older emissions, and signal beyond this many diffusion lengths, are below about 1e-9.
_REMEMBERED_LIFETIMES = 21


def signal_margin(model: Model) -> int:
    """The distance over which the signal falls by exp(-_REMEMBERED_LIFETIMES)."""
    steepness = math.acosh(1 + model.decay / (2 * model.D)) if model.D else math.inf
    return 1 + math.ceil(_REMEMBERED_LIFETIMES / steepness)


def paint_cells(cells: Array, history: Array, tick: int) -> None:
    """Overwrite, in a square array centred on the origin, the cells that are not S."""
    x, y, converted, leaves_t, settles, path = history.T
    centre = len(cells) // 2
    for state, holds in (
        (TRANSFORMED, (converted <= tick) & (tick < leaves_t)),
        (DEPLETED, (leaves_t <= tick) & (tick < settles)),
        (REMOVED, (settles <= tick) & (path & ENDS_REMOVED != 0)),
    ):
        cells[centre + y[holds], centre + x[holds]] = state


def paint_signal(signal: Array, history: Array, experiment: Experiment, ticks: list[int]) -> None:
    """Fill signal[frame] for ascending ticks."""
    emissions = history[history[:, 5] & VISITS_D != 0]
    x, y, _, emitted, _, _ = emissions[np.argsort(emissions[:, 3])].T
    centre = signal.shape[1] // 2
    memory = math.ceil(_REMEMBERED_LIFETIMES / (experiment.model.decay * experiment.tick))
    paint = _paint_stepped if experiment.model.dt else _paint_continuous
    paint(signal, experiment, ticks, memory, emitted, centre + y, centre + x)


def _paint_stepped(
    signal: Array,
    experiment: Experiment,
    ticks: list[int],
    memory: int,
    emitted: Array,
    rows: Array,
    columns: Array,
) -> None:
    model = experiment.model
    hop = model.D * model.dt
    stay = math.exp(-model.decay * model.dt) - 4 * hop
    padded = np.zeros(np.add(signal.shape[1:], 2))
    field, done = padded[1:-1, 1:-1], -1
    for frame, tick in enumerate(ticks):
        if tick - memory > done:
            field[:], done = 0, tick - memory
        for step in range(done + 1, tick + 1):
            around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
            field[:] = stay * field + hop * around
            new = slice(*np.searchsorted(emitted, [step, step + 1]))
            field[rows[new], columns[new]] += 1
        signal[frame], done = field, tick


def _paint_continuous(
    signal: Array,
    experiment: Experiment,
    ticks: list[int],
    memory: int,
    emitted: Array,
    rows: Array,
    columns: Array,
) -> None:
    """In continuous time the walk factorises into one Bessel function for each axis."""
    model, margin = experiment.model, signal_margin(experiment.model)
    for frame, tick in enumerate(ticks):
        recent = slice(*np.searchsorted(emitted, [tick - memory, tick + 1]))
        ages = (tick - emitted[recent]) * experiment.tick
        spreads = ive(np.abs(np.arange(-margin, margin + 1)), 2 * model.D * ages[:, None])
        for age, spread, row, column in zip(
            ages, spreads, rows[recent], columns[recent], strict=True
        ):
            patch = (
                slice(row - margin, row + margin + 1),
                slice(column - margin, column + margin + 1),
            )
            signal[frame][patch] += math.exp(-model.decay * age) * np.outer(spread, spread)
