"""Which sites hold a cell, and which cells are irradiated at t = 0."""

from typing import NamedTuple

import numpy as np

from sdtr.engines.jit import Array, Record, inline, kernel, routine
from sdtr.engines.states import EMPTY, SUSCEPTIBLE
from sdtr.engines.streams import next_uniform, to_uniform, word_at
from sdtr.model import Model


class Medium(NamedTuple):
    has_gaps: bool
    dilution: float
    mask: Array  # without rows if there is no mask
    targets: Array  # rows of (x, y): the sites that the radiation can reach
    reach: int  # their largest |x| or |y|
    targets_hold_cells: bool
    dose: float


def new_medium(model: Model) -> Medium:
    if model.named_sites:
        targets = np.array(model.named_sites, np.int32)
    else:
        reach = int(model.irradiated_radius)
        line = np.arange(-reach, reach + 1) ** 2
        inside = np.argwhere(line[:, None] + line <= model.irradiated_radius**2)
        targets = np.ascontiguousarray(inside - reach, np.int32)
    return Medium(
        # Under a uniform signal no site is met twice, so gaps only thin the hits.
        has_gaps=(model.dilution > 0 or model.mask is not None) and not model.uniform_signal,
        dilution=model.dilution,
        mask=np.zeros((0, 0), np.uint8) if model.mask is None else model.mask.cells(),
        targets=targets,
        reach=int(np.abs(targets).max()),
        targets_hold_cells=bool(model.named_sites),
        dose=model.irradiated_fraction,
    )


@routine
def is_empty(medium: Medium, stream: Record, x: int, y: int) -> bool:
    """Quenched disorder as a hash of the site, so that it needs no memory and no order."""
    rows, columns = medium.mask.shape
    if rows:
        row, column = rows // 2 - y, columns // 2 + x
        if not (0 <= row < rows and 0 <= column < columns and medium.mask[row, column]):
            return True
    return to_uniform(word_at(stream.salt, stream.offset, (y << 32) + x)) < medium.dilution


@inline
def is_irradiated(medium: Medium, stream: Record, x: int, y: int) -> bool:
    struck = next_uniform(stream) < medium.dose
    return struck and (medium.targets_hold_cells or not is_empty(medium, stream, x, y))


@kernel
def mark_empty(medium: Medium, stream: Record, cells: Array) -> None:
    """Draw the medium in a square array, over [y, x], that is centred on the origin."""
    reach = cells.shape[0] // 2
    for y in range(-reach, reach + 1):
        for x in range(-reach, reach + 1):
            if is_empty(medium, stream, x, y):
                cells[reach + y, reach + x] = EMPTY
    for target in range(medium.targets.shape[0] if medium.targets_hold_cells else 0):
        x, y = medium.targets[target, 0], medium.targets[target, 1]
        if max(abs(x), abs(y)) <= reach:
            cells[reach + y, reach + x] = SUSCEPTIBLE
