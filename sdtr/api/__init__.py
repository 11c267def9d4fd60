"""The functions that a notebook needs; `sdtr` exports them."""

from sdtr.api.analysis import analyse, mft, plot
from sdtr.api.fitting import fit
from sdtr.api.simulation import events, find_critical, simulate, snapshots, sweep

__all__ = [
    "analyse",
    "events",
    "find_critical",
    "fit",
    "mft",
    "plot",
    "simulate",
    "snapshots",
    "sweep",
]
