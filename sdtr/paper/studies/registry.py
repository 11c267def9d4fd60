"""Every study, in the order of the summary."""

from sdtr.paper.studies import (
    bystander,
    dilution,
    front_speed,
    geometry,
    mean_field,
    nonlinear,
    pictures,
    scaling,
    time_step,
    transitions,
)

PAPER = {
    "spreading": scaling.SPREADING,
    "critical_points": transitions.CRITICAL_POINTS,
    "fractal": scaling.FRACTAL,
    "subcritical": scaling.SUBCRITICAL,
    "velocity": scaling.VELOCITY,
    "clusters": pictures.STUDY,
    "phase_diagrams": transitions.PHASE_DIAGRAMS,
    "mean_field": mean_field.STUDY,
}
EXTENSIONS = {
    "time_step": time_step.STUDY,
    "dilution": dilution.STUDY,
    "nonlinear": nonlinear.STUDY,
    "bystander": bystander.STUDY,
    "front_speed": front_speed.STUDY,
    "dish": geometry.DISH,
    "signal_range": geometry.SIGNAL_RANGE,
    "carpet": geometry.CARPET,
}
STUDIES = PAPER | EXTENSIONS
