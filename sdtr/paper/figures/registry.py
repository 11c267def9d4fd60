"""Every figure, by the name of its files. Matplotlib is loaded only to draw one."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class FigureEntry:
    """A figure of the paper. `function` takes the datasets of `studies`, and returns a Drawing."""

    function: str
    studies: tuple[str, ...]

    @property
    def draw(self) -> Callable[..., Any]:
        draw: Callable[..., Any] = resolve_name(f"sdtr.paper.figures.{self.function}")
        return draw


PAPER = {
    "fig01_states": FigureEntry("states.states", ()),
    "fig02_mft_transformed": FigureEntry("mean_field.uniform_evolution", ("mean_field",)),
    "fig03_mft_removed": FigureEntry("mean_field.final_removed", ("mean_field",)),
    "fig04_diffusive_mft": FigureEntry("mean_field.diffusive_evolution", ("mean_field",)),
    "fig05_quadratic_jump": FigureEntry("mean_field.jump", ("mean_field",)),
    "fig06_wc_diffusion": FigureEntry("overlays.against_diffusion", ("phase_diagrams",)),
    "fig07_wc_mu": FigureEntry("overlays.against_mu", ("phase_diagrams",)),
    "fig08_local_slopes": FigureEntry("overlays.local_slopes", ("spreading",)),
    "fig09_fractal_dimension": FigureEntry("overlays.fractal_dimension", ("fractal",)),
    "fig10_subcritical": FigureEntry("overlays.cluster_means", ("subcritical",)),
    "fig11_critical_clusters": FigureEntry("clusters.critical_clusters", ("clusters",)),
    "fig12_growth": FigureEntry("clusters.growth", ("clusters",)),
    "fig13_velocity": FigureEntry("overlays.speeds", ("velocity",)),
}
EXTENSIONS = {
    "ext01_time_step": FigureEntry("extensions.time_step", ("time_step",)),
    "ext02_dilution": FigureEntry("extensions.dilution", ("dilution",)),
    "ext03_nonlinear": FigureEntry("extensions.nonlinear", ("nonlinear",)),
    "ext04_bystander": FigureEntry("extensions.bystander", ("bystander",)),
    "ext05_front_speed": FigureEntry("extensions.front_speed", ("front_speed",)),
    "ext06_dish": FigureEntry("geometry.dish", ("dish",)),
    "ext07_signal_range": FigureEntry("geometry.signal_range", ("signal_range",)),
    "ext08_carpet": FigureEntry("geometry.carpets", ("carpet",)),
}
FIGURES = PAPER | EXTENSIONS
