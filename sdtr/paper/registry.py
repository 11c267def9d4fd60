"""Every study, in the order of the summary."""

from graphlib import TopologicalSorter
from importlib import import_module

from sdtr.paper.base import Study

PAPER = (
    "spreading",
    "critical_points",
    "fractal",
    "subcritical",
    "velocity",
    "clusters",
    "phase_diagrams",
    "mean_field",
)
EXTENSIONS = ("time_step", "dilution", "nonlinear", "bystander", "front_speed")
_ALL = {name: import_module(f"sdtr.paper.{name}").STUDY for name in (*PAPER, *EXTENSIONS)}
_ORDER = TopologicalSorter({name: study.needs for name, study in _ALL.items()}).static_order()
STUDIES: dict[str, Study] = {name: _ALL[name] for name in _ORDER}  # each after those it needs
