"""The event engine, as seen from Python."""

from functools import partial

import numpy as np

from sdtr.engines.accumulate import Sums
from sdtr.engines.capacity import Capacity
from sdtr.engines.engine import Engine
from sdtr.engines.events.kernel import run_realizations
from sdtr.engines.events.laws import new_laws
from sdtr.engines.events.world import HISTORY, World, buffers, new_world
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.engines.stopper import Stopper
from sdtr.engines.tally import Tally


class EventEngine(Engine[World]):
    def __init__(self, experiment: Experiment, memory_limit: int, stopper: Stopper) -> None:
        self.laws = new_laws(experiment.model, experiment.tick, experiment.is_thinned)
        build = partial(new_world, experiment, self.laws)
        super().__init__(experiment, Capacity(build, buffers(experiment), memory_limit), stopper)

    def _call_kernel(self, total: Sums, start: int, stop: int, work_limit: int) -> tuple[int, int]:
        world, key = self.capacity.workspace, self.experiment.stream_key
        return run_realizations(
            self.laws, self.substrate, world, self.census, total, key, start, stop, work_limit
        )

    def _frames(self, wanted: Snapshots) -> Tally:
        from sdtr.engines.events.frames import paint_cells, paint_signal, signal_margin

        world = self.capacity.workspace
        history = world.history[: world.state["history"]]
        ticks = [self.experiment.ticks(time) for time in wanted.times]
        history = history[history[:, HISTORY.index("converted")] <= ticks[-1]]
        reach = int(np.abs(history[:, :3]).max(initial=0))
        margin = signal_margin(self.experiment.model) if wanted.signal else 1
        frames = self._blank_frames(wanted, reach + margin, world.fates.source.stream)
        for cells, tick in zip(frames["cells"], ticks, strict=True):
            self.stopper.check()
            paint_cells(cells, history, tick)
        if wanted.signal:
            paint_signal(frames["signal"], history, self.experiment, ticks, self.stopper)
        return frames
