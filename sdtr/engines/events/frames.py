"""Cells and signal at given times, rebuilt from the history of one realization."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load when first used

from sdtr.engines.events.laws import ENDS_REMOVED, VISITS_D
from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array, kernel
from sdtr.engines.pulse import Pulse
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


class _Emissions(NamedTuple):
    """In order of time."""

    ticks: Array
    rows: Array
    columns: Array
    memory: int  # in ticks

    def between(self, first: int, last: int) -> slice:
        return slice(*np.searchsorted(self.ticks, [first, last + 1]))


def paint_signal(
    signal: Array, history: Array, experiment: Experiment, ticks: list[int], pulse: Pulse
) -> None:
    """Fill signal[frame] for ascending ticks."""
    emitters = history[history[:, 5] & VISITS_D != 0]
    x, y, _, emitted, _, _ = emitters[np.argsort(emitters[:, 3])].T
    centre, model = signal.shape[1] // 2, experiment.model
    memory = math.ceil(_REMEMBERED_LIFETIMES / (model.decay * experiment.tick))
    emissions = _Emissions(emitted, centre + y, centre + x, memory)
    if model.dt:
        _paint_stepped(signal, model, emissions, ticks, pulse)
    else:
        for frame, tick in zip(signal, ticks, strict=True):
            _paint_continuous(frame, experiment, emissions, tick, pulse)


@kernel
def _spread(old: Array, new: Array, stay: float, hop: float) -> None:
    """One step of the signal, inside a border of zeros."""
    for y in range(1, old.shape[0] - 1):
        below, row, above, result = old[y - 1, 1:], old[y], old[y + 1, 1:], new[y, 1:]
        for x in range(row.size - 2):
            result[x] = stay * row[x + 1] + hop * (below[x] + above[x] + row[x] + row[x + 2])


def _paint_stepped(
    signal: Array, model: Model, emissions: _Emissions, ticks: list[int], pulse: Pulse
) -> None:
    hop = model.D * model.dt
    stay = math.exp(-model.decay * model.dt) - model.space.neighbours * hop
    padded, spare = np.zeros((2, *np.add(signal.shape[1:], 2)))
    done = -1
    for frame, tick in enumerate(ticks):
        if tick - emissions.memory > done:
            padded[:], done = 0, tick - emissions.memory
        for step in range(done + 1, tick + 1):
            pulse.check()
            _spread(padded, spare, stay, hop)
            padded, spare, new = spare, padded, emissions.between(step, step)
            padded[emissions.rows[new] + 1, emissions.columns[new] + 1] += 1
        signal[frame], done = padded[1:-1, 1:-1], tick


def _paint_continuous(
    field: Array, experiment: Experiment, emissions: _Emissions, tick: int, pulse: Pulse
) -> None:
    """In continuous time the walk factorises into one Bessel function for each axis."""
    model, margin = experiment.model, signal_margin(experiment.model)
    recent = emissions.between(tick - emissions.memory, tick)
    ages = (tick - emissions.ticks[recent]) * experiment.tick
    spreads = scipy.special.ive(np.abs(np.arange(-margin, margin + 1)), 2 * model.D * ages[:, None])
    places = zip(emissions.rows[recent] - margin, emissions.columns[recent] - margin, strict=True)
    for age, spread, (row, column) in zip(ages, spreads, places, strict=True):
        pulse.check()
        patch = field[row : row + spread.size, column : column + spread.size]
        patch += math.exp(-model.decay * age) * np.outer(spread, spread)
