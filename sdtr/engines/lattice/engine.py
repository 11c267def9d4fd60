"""The lattice engine, as seen from Python."""

from functools import partial

import numpy as np

from sdtr.engines.accumulate import Sums
from sdtr.engines.capacity import Capacity
from sdtr.engines.engine import Engine
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.engines.jit import Array
from sdtr.engines.lattice.kernel import advance, begin, run_realizations
from sdtr.engines.lattice.rules import new_rules
from sdtr.engines.lattice.tiles import ROW, TILE, Tiles, buffers, new_tiles, origin_offset
from sdtr.engines.states import EMPTY
from sdtr.engines.stopper import Stopper
from sdtr.engines.tally import Tally


class LatticeEngine(Engine[Tiles]):
    def __init__(self, experiment: Experiment, memory_limit: int, stopper: Stopper) -> None:
        build, sizes = partial(new_tiles, experiment), buffers(experiment.model.space)
        super().__init__(experiment, Capacity(build, sizes, memory_limit), stopper)
        self.rules = new_rules(experiment.model)

    def _call_kernel(self, total: Sums, start: int, stop: int, work_limit: int) -> tuple[int, int]:
        tiles, key = self.capacity.workspace, self.experiment.stream_key
        return run_realizations(
            self.rules, self.substrate, tiles, self.census, total, key, start, stop, work_limit
        )

    def _frames(self, wanted: Snapshots) -> Tally:
        """Run the realization again to fill its frames, now that their size is known."""
        tiles = self.capacity.workspace
        reach = (
            int(np.abs(_corners(tiles)[1:, : 3 if tiles.is_tissue else 2]).max(initial=0)) + TILE
        )
        frames = self._blank_frames(wanted, reach, tiles.stream)
        begin(self.substrate, tiles, self.census, self.experiment.stream_key, wanted.realization)
        for frame, time in enumerate(wanted.times):
            advance(self.rules, self.substrate, tiles, self.census, self.experiment.ticks(time))
            self.stopper.check()
            _paint(frames["cells"][frame], tiles, tiles.cells)
            if wanted.signal:
                _paint(frames["signal"][frame], tiles, tiles.signal[tiles.state["tick"] % 2])
        line = np.arange(-reach, reach + 1)
        for axis in range(1, frames["cells"].ndim):
            frames["cells"].swapaxes(0, axis)[(line < tiles.low) | (line > tiles.high)] = EMPTY
        return frames


def _corners(tiles: Tiles) -> Array:
    """Return (x, y, z) of the first site of each tile."""
    origin = np.array([origin_offset(tiles), origin_offset(tiles), tiles.floor])
    return np.asarray(tiles.places[: tiles.state["created"]] * [TILE, TILE, 1] - origin)


def _paint(frame: Array, tiles: Tiles, field: Array) -> None:
    """Copy the tiles that lie among the cells into a square or cube centred on the origin."""
    reach = len(frame) // 2
    for tile, (x, y, z) in enumerate(_corners(tiles) + reach):
        if tile and (tiles.is_tissue or z == reach):
            layer = frame[z] if tiles.is_tissue else frame
            layer[y : y + TILE, x : x + TILE] = field[tile].reshape(ROW, ROW)[1:-1, 1:-1]
