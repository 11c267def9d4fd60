"""Transitions a second beside EoN's fast_SIR, an event-driven code for a simpler model."""

import time
from statistics import fmean

import EoN
import networkx

from benchmarks.timing import Timed, header, ratio, row
from sdtr.engines.experiment import Experiment
from sdtr.model import Model

_SIDE = 300


def main() -> None:
    model = Model(D=0.1, w=0.3)
    engine, grid = Timed(Experiment(model=model, t_max=1400)), networkx.grid_2d_graph(_SIDE, _SIDE)
    # Out of S, then for most out of T, then for some out of D.
    transitions = 1 + model.mu / (model.mu + model.nu) * (1 + model.w / model.w_t)
    first = [(_SIDE // 2, _SIDE // 2 + shift) for shift in range(5)]
    ours, theirs = [], []
    for _ in range(5):
        seconds = engine.seconds_each(30)
        ours.append(transitions * engine.conversions / seconds)
        began = time.perf_counter()
        times, *_ = EoN.fast_SIR(grid, 3.0, 1.0, initial_infecteds=first)
        theirs.append(len(times) / (time.perf_counter() - began))
    header("Outbreak of 10⁵ cells", "EoN fast_SIR", "Event engine", "Ratio")
    row("transitions a second", f"{fmean(theirs):,.0f}", f"{fmean(ours):,.0f}", ratio(ours, theirs))
