"""Every study, in the order of the summary. A study comes after those that it needs."""

from importlib import import_module

from sdtr.studies.base import Study

PAPER = (
    "critical_points",
    "spreading",
    "fractal",
    "subcritical",
    "velocity",
    "clusters",
    "phase_diagrams",
    "mean_field",
)
EXTENSIONS = ("time_step", "dilution", "nonlinear", "bystander", "front_speed")
STUDIES: dict[str, Study] = {
    name: import_module(f"sdtr.studies.{name}").STUDY for name in (*PAPER, *EXTENSIONS)
}
