"""The spreading velocity above the transition: Fig. 13."""

import math
from collections.abc import Iterator
from typing import Annotated

import xarray as xr
from pydantic import Field

from sdtr.analysis.fits import log, regress
from sdtr.analysis.resampling import estimate
from sdtr.execution.plans import Plan
from sdtr.measure.ensembles import replicas_of
from sdtr.measure.probe import rounded
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.costs import spreading_seconds
from sdtr.paper.critical_points import named_models
from sdtr.paper.published import published
from sdtr.paper.settings import PositiveAxis, Sample
from sdtr.paper.shared import along, at_diffusion, ensembles_of, front_speed, located, with_errors
from sdtr.schema import Positive, Settings
from sdtr.theory.exponents import BETA, NU, NU_PARALLEL


class Velocity(Settings):
    distances: Annotated[PositiveAxis, Field(min_length=3)]  # (w - w_c) / w_c
    t_max: Positive  # of the paper's estimator
    front_time: Positive  # the front is followed to this time over the distance
    realizations: Sample
    D: Annotated[PositiveAxis, Field(min_length=2)]  # of the inset
    inset_t_max: Positive


def _speeds_of(
    model: Model, t_max: float, t_front: float, count: int, seed: int
) -> Plan[xr.Dataset]:
    (ensemble,) = yield from ensembles_of([model], count, t_max=max(t_max, t_front), seed=seed)
    removed = replicas_of(ensemble)["n_removed"].sel(t=t_max, method="nearest")
    # The paper's estimator also carries the survival probability and the cluster's density.
    area = (removed / math.pi) ** 0.5 / removed.t
    return xr.Dataset({"area": area.drop_vars("t"), "front": front_speed(replicas_of(ensemble))})


def _exponent(
    speed: xr.DataArray, w_c: float, w_c_se: float, corrected: bool
) -> tuple[float, float]:
    """Of the speed in w - w_c, with an error that includes that of w_c."""

    def fit(gap: xr.DataArray) -> tuple[float, float]:
        return estimate(regress(log(speed), [log(gap), *[gap] * corrected], "w")[1])

    (exponent, statistical), (shifted, _) = fit(speed.w - w_c), fit(speed.w - w_c - w_c_se)
    return exponent, math.hypot(statistical, shifted - exponent)


def plan(settings: Velocity, context: Context) -> Plan[xr.Dataset]:
    w_c, w_c_se = located(context.upstream["critical_points"].sel(point="D0.1"))
    rates = [rounded(w_c * (1 + distance), w_c * distance / 20) for distance in settings.distances]
    sample, inset_w = (
        (settings.realizations, context.seed),
        published().parameters["velocity_inset_w"],
    )
    # Near the transition a front takes longer to reach its speed.
    front_times = [
        float(f"{settings.front_time / distance:.2g}") for distance in settings.distances
    ]
    speeds = yield [
        *(
            _speeds_of(named_models()["D0.1"].replace(w=w), settings.t_max, t_front, *sample)
            for w, t_front in zip(rates, front_times, strict=True)
        ),
        *(
            _speeds_of(at_diffusion(D, w=inset_w), settings.inset_t_max, 0, *sample)
            for D in settings.D
        ),
    ]
    dataset = xr.Dataset({"w_c": w_c, "w_c_se": w_c_se})
    for name, speed in along("w", rates, speeds[: len(rates)]).items():
        level = regress(log(speed), [log(speed.w - w_c)], "w")[0]
        dataset.update(with_errors(**{f"{name}_speed": speed, f"{name}_level": level}))
        for fit, corrected in (("exponent", False), ("asymptotic", True)):
            dataset[f"{name}_{fit}"], dataset[f"{name}_{fit}_se"] = _exponent(
                speed, w_c, w_c_se, corrected
            )
    for name, speed in along("D", settings.D, speeds[len(rates) :]).items():
        upper = speed.isel(D=slice(-max(2, speed.sizes["D"] // 2), None))
        slope = regress(log(upper), [log(upper.D)], "D")[1]
        dataset.update(
            with_errors(**{f"inset_{name}_speed": speed, f"inset_{name}_exponent": slope})
        )
    return dataset


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for name, source, theory in (
        ("area", "√(N_R/π)/t", NU_PARALLEL - NU + BETA),
        ("front", "the front radius", NU_PARALLEL - NU),
    ):
        plain = " (the paper's estimator)" * (name == "area")
        for fit, method in (("exponent", plain), ("asymptotic", ", with a linear correction")):
            label = f"velocity exponent from {source}{method}"
            yield measured(dataset, f"{name}_{fit}", label, theory, id=f"velocity_{name}_{fit}")
    label = "exponent of the front speed in 𝒟, upper half of the inset"
    yield measured(dataset, "inset_front_exponent", label, 0.5, id="velocity_D_exponent")


def _rough_seconds(settings: Velocity) -> float:
    count = settings.realizations
    inset = spreading_seconds(sum(settings.D), settings.inset_t_max, count)
    times = (max(settings.t_max, settings.front_time / distance) for distance in settings.distances)
    return inset + sum(spreading_seconds(0.02, time, count) for time in times)


STUDY = Study(Velocity, plan, quantities, _rough_seconds, needs=("critical_points",))
