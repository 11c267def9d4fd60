"""Beyond the paper: cells removed outside an irradiated disc, by distance and by dose."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import AfterValidator, Field

from sdtr.analysis.curves import profile_replicas
from sdtr.analysis.fits import log, regress
from sdtr.execution.plans import Plan
from sdtr.measure.ensembles import replicas_of
from sdtr.measure.probe import WORK_PER_SECOND
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.settings import PositiveAxis, Sample
from sdtr.paper.shared import along, ensembles_of, with_errors
from sdtr.schema import Count, Positive, Settings


def _at_most_one(doses: tuple[float, ...]) -> tuple[float, ...]:
    if len(doses) < 2 or doses[-1] > 1:
        raise ValueError("give two or more doses, each a fraction of the cells, up to 1")
    return doses


class Bystander(Settings):
    w: Positive
    radius: Annotated[Count, Field(le=1000)]
    reach: Annotated[Count, Field(ge=10, le=1000)]  # of the profile, beyond the disc
    doses: Annotated[PositiveAxis, AfterValidator(_at_most_one)]
    t_max: Positive
    realizations: Sample


def _sites_by_distance(count: int) -> xr.DataArray:
    line = np.arange(-count, count + 1) ** 2
    distances = np.sqrt(line[:, None] + line).astype(int).ravel()
    return xr.DataArray(np.bincount(distances)[:count], {"distance": np.arange(count)})


def plan(settings: Bystander, context: Context) -> Plan[xr.Dataset]:
    # Just short of a whole number, so that the disc ends where a ring of the profile begins.
    disc = Model(w=settings.w, irradiated_radius=settings.radius - 1e-6)
    rings = settings.radius + settings.reach
    ensembles = yield from ensembles_of(
        [disc.replace(irradiated_fraction=dose) for dose in settings.doses],
        settings.realizations,
        t_max=settings.t_max,
        seed=context.seed,
        profile_radius=rings,
    )
    profiles = along(
        "dose", settings.doses, [profile_replicas(e.tally, e.count) for e in ensembles]
    )
    removed = along(
        "dose",
        settings.doses,
        [replicas_of(e)["n_removed"].isel(t=-1, drop=True) for e in ensembles],
    )
    sites, inside = _sites_by_distance(rings), slice(0, settings.radius - 1)
    bystanders = removed - profiles.sel(distance=inside).sum("distance")
    fraction, lowest = profiles / sites, bystanders.isel(dose=slice(2))
    # In two dimensions a screened source falls off as exp(-r/length)/√r.
    tail = fraction.isel(dose=-1, drop=True).sel(
        distance=slice(settings.radius + settings.reach // 5, settings.radius + settings.reach // 2)
    )
    screening = regress(log(tail * (tail.distance + 0.5) ** 0.5), [tail.distance], "distance")[1]
    dataset = xr.Dataset(
        with_errors(
            removed_fraction=fraction,
            bystanders=bystanders,
            low_dose_exponent=regress(log(lowest), [log(lowest.dose)], "dose")[1],
            decay_length=-1 / screening,
        )
    )
    return dataset.assign(radius=settings.radius, w=settings.w)


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for dose in dataset.dose.values:
        label = f"cells removed outside the disc, dose {dose:g}"
        yield measured(dataset.sel(dose=dose), "bystanders", label, id=f"bystanders_dose{dose:g}")
    yield measured(
        dataset, "low_dose_exponent", "exponent of that number in the dose, lowest two doses"
    )
    yield measured(dataset, "decay_length", "decay length of the removed fraction, highest dose")


def _rough_seconds(settings: Bystander) -> float:
    return settings.realizations * len(settings.doses) * 10 * settings.radius**2 / WORK_PER_SECOND


STUDY = Study(Bystander, plan, quantities, _rough_seconds)
