"""Every figure, by the name of its files. Matplotlib is loaded only to draw one."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class Plate:
    """`function` takes the datasets of `studies`, and returns a Drawing."""

    function: str
    studies: tuple[str, ...]

    @property
    def draw(self) -> Callable[..., Any]:
        draw: Callable[..., Any] = resolve_name(f"sdtr.paper.figures.{self.function}")
        return draw


PAPER = {
    "fig01_states": Plate("states.states", ()),
    "fig02_mft_transformed": Plate("mean_field.uniform_evolution", ("mean_field",)),
    "fig03_mft_removed": Plate("mean_field.final_removed", ("mean_field",)),
    "fig04_diffusive_mft": Plate("mean_field.diffusive_evolution", ("mean_field",)),
    "fig05_quadratic_jump": Plate("mean_field.jump", ("mean_field",)),
    "fig06_wc_diffusion": Plate("overlays.against_diffusion", ("phase_diagrams",)),
    "fig07_wc_mu": Plate("overlays.against_mu", ("phase_diagrams",)),
    "fig08_local_slopes": Plate("overlays.local_slopes", ("spreading",)),
    "fig09_fractal_dimension": Plate("overlays.fractal_dimension", ("fractal",)),
    "fig10_subcritical": Plate("overlays.cluster_means", ("subcritical",)),
    "fig11_critical_clusters": Plate("clusters.critical_clusters", ("clusters",)),
    "fig12_growth": Plate("clusters.growth", ("clusters",)),
    "fig13_velocity": Plate("overlays.speeds", ("velocity",)),
}
EXTENSIONS = {
    "ext01_time_step": Plate("extensions.time_step", ("time_step",)),
    "ext02_dilution": Plate("extensions.dilution", ("dilution",)),
    "ext03_nonlinear": Plate("extensions.nonlinear", ("nonlinear",)),
    "ext04_bystander": Plate("extensions.bystander", ("bystander",)),
    "ext05_front_speed": Plate("extensions.front_speed", ("front_speed",)),
    "ext06_dish": Plate("geometry.dish", ("dish",)),
    "ext07_signal_range": Plate("geometry.signal_range", ("signal_range",)),
    "ext08_carpet": Plate("geometry.carpets", ("carpet",)),
}
FIGURES = PAPER | EXTENSIONS
