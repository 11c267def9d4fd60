"""The lattice engine, as seen from Python."""

from functools import partial

import numpy as np

from sdtr.engines.accumulate import Sums
from sdtr.engines.capacity import Capacity
from sdtr.engines.engine import Engine
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.engines.lattice.kernel import advance, begin, run_realizations
from sdtr.engines.lattice.rules import new_rules
from sdtr.engines.lattice.tiles import BUFFERS, ROW, TILE, Tiles, new_tiles, origin_offset
from sdtr.engines.pulse import Pulse
from sdtr.engines.states import EMPTY
from sdtr.engines.tally import Tally


class LatticeEngine(Engine[Tiles]):
    def __init__(self, experiment: Experiment, memory_limit: int, pulse: Pulse) -> None:
        capacity = Capacity(partial(new_tiles, experiment), BUFFERS, memory_limit)
        super().__init__(experiment, capacity, pulse)
        self.rules = new_rules(experiment.model)

    def _call_kernel(self, total: Sums, start: int, stop: int, work_limit: int) -> tuple[int, int]:
        tiles, key = self.capacity.workspace, self.experiment.stream_key
        return run_realizations(
            self.rules, self.medium, tiles, self.census, total, key, start, stop, work_limit
        )

    def _frames(self, wanted: Snapshots) -> Tally:
        """The first pass found how much room the frames need, and a second one fills them."""
        tiles = self.capacity.workspace
        corners = tiles.places[: tiles.state["created"]] * TILE - origin_offset(tiles)
        reach = int(np.abs(corners[1:]).max(initial=0)) + TILE
        frames = self._blank_frames(wanted, reach, tiles.stream)
        begin(self.medium, tiles, self.census, self.experiment.stream_key, wanted.realization)
        for frame, time in enumerate(wanted.times):
            advance(self.rules, self.medium, tiles, self.census, self.experiment.ticks(time))
            self.pulse.check()
            signal = tiles.signal[tiles.state["tick"] % 2]
            for tile in range(1, tiles.state["created"]):
                x, y = corners[tile] + reach
                patch = frame, slice(y, y + TILE), slice(x, x + TILE)
                frames["cells"][patch] = tiles.cells[tile].reshape(ROW, ROW)[1:-1, 1:-1]
                if wanted.signal:
                    frames["signal"][patch] = signal[tile].reshape(ROW, ROW)[1:-1, 1:-1]
        line = np.arange(-reach, reach + 1)
        outside = (line < tiles.low) | (line > tiles.high)
        frames["cells"][:, outside] = frames["cells"][:, :, outside] = EMPTY
        return frames
