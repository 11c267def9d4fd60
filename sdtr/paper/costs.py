"""Rough CPU times, for a dry run of a study whose ensembles are not yet known."""

from sdtr.measure.probe import WORK_PER_SECOND


def critical_seconds(t_max: float, realizations: int) -> float:
    """At the base parameters."""
    return float(realizations * 0.02 * t_max**1.63 / WORK_PER_SECOND)


def spreading_seconds(diffusion: float, t_max: float, realizations: int) -> float:
    """Well above the transition."""
    return realizations * 0.3 * diffusion * t_max**2 / WORK_PER_SECOND
