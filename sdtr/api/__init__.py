"""The functions that a notebook needs; `sdtr` exports them."""

from sdtr.api.simulation import find_critical, simulate, snapshots, sweep

__all__ = ["find_critical", "simulate", "snapshots", "sweep"]
