"""The sections of each report, in their order."""

from collections.abc import Callable

from sdtr.paper.summary import at_transition, extensions, geometry, scaling, transitions
from sdtr.paper.summary.quantity import Studies, Topic

_TOPICS: dict[str, tuple[Callable[[Studies], Topic], ...]] = {
    "paper": (
        lambda studies: Topic("The model", ("fig01",)),
        transitions.mean_field,
        transitions.critical_rate,
        at_transition.spreading,
        at_transition.fractal,
        scaling.subcritical,
        transitions.clusters,
        scaling.velocity,
    ),
    "extensions": (
        extensions.time_step,
        extensions.dilution,
        extensions.nonlinear,
        extensions.bystander,
        extensions.front_speed,
        geometry.dish,
        geometry.signal_range,
        geometry.carpet,
    ),
}


def topics(report: str, studies: Studies) -> list[Topic]:
    return [topic(studies) for topic in _TOPICS[report]]
