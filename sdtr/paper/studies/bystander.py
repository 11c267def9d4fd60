"""Beyond the paper: cells removed outside an irradiated disc, by distance and by dose."""

from typing import Annotated, Any

import numpy as np
import scipy  # its submodules load when first used
import xarray as xr
from pydantic import AfterValidator, Field

from sdtr.analysis.fits import log, regress, with_goodness
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.resampling import leave_one_out, with_errors
from sdtr.measure.critical_point import Search
from sdtr.measure.settings import Fraction, PositiveAxis, Sample
from sdtr.measure.survey import SweepBelowThreshold
from sdtr.paper.studies.study import Part, Raw, Setup, Study
from sdtr.schema import Count, Positive, Settings


def _at_most_one(doses: tuple[float, ...]) -> tuple[float, ...]:
    if len(doses) < 2 or doses[-1] > 1:
        raise ValueError("give two or more doses, each a fraction of the cells, up to 1")
    return doses


class Bystander(Settings):
    w_ratio: Fraction = 0.5  # w / w_c
    w: Positive | None = None  # in its place
    radius: Annotated[Count, Field(le=1000)]
    reach: Annotated[Count, Field(ge=10, le=1000)]  # of the profile, beyond the disc
    doses: Annotated[PositiveAxis, AfterValidator(_at_most_one)]
    t_max: Positive
    realizations: Sample


def _sites_by_distance(dimension: int, count: int) -> xr.DataArray:
    """Count the sites in each ring. Squares add over the axes, so their counts convolve."""
    on_an_axis = np.bincount(np.arange(1 - count, count) ** 2, minlength=count**2)
    by_square = np.ones(1)
    for _ in range(dimension):
        by_square = scipy.signal.fftconvolve(by_square, on_an_axis)[: count**2].round()
    by_ring = np.add.reduceat(by_square, np.arange(count) ** 2).astype(int)
    return xr.DataArray(by_ring, {"distance": np.arange(count)})


def _parts(settings: Bystander, setup: Setup) -> dict[str, Part]:
    # Just short of a whole number, so that the disc ends where a ring of the profile begins.
    disc = {"irradiated_radius": settings.radius - 1e-6, "irradiated_sites": ()}
    where: dict[str, Any] = disc | {"grid": {"irradiated_fraction": settings.doses}}
    run = settings.model_dump(include={"t_max", "realizations"})
    run["profile_radius"] = settings.radius + settings.reach
    if settings.w:
        return {"": setup.sweep(where | {"w": settings.w}, **run)}
    placing = {
        "w_ratio": settings.w_ratio,
        "search": Search(seed=setup.seed, relative_tolerance=0.01),
    }
    return {"": SweepBelowThreshold(**setup.at(**where), groups=True, **placing, **run)}


def _estimate(raw: Raw, settings: Bystander, setup: Setup) -> xr.Dataset:
    sums, rings = raw[""].rename(irradiated_fraction="dose"), settings.radius + settings.reach
    profiles = leave_one_out(sums["group_profile"]) / leave_one_out(sums["group_size"])
    profiles = profiles.transpose("dose", ...)
    removed = curve_replicas(sums)["n_removed"].isel(t=-1, drop=True)
    sites, inside = _sites_by_distance(setup.model.dimension, rings), slice(0, settings.radius - 1)
    bystanders = removed - profiles.sel(distance=inside).sum("distance")
    fraction, lowest = profiles / sites, bystanders.isel(dose=slice(2))
    # A screened source falls off as exp(-r/length), over √r in the plane and over r in a tissue.
    tail = fraction.isel(dose=-1, drop=True).sel(
        distance=slice(settings.radius + settings.reach // 5, settings.radius + settings.reach // 2)
    )
    spreading = (tail.distance + 0.5) ** ((setup.model.dimension - 1) / 2)
    screening = regress(log(tail * spreading), [tail.distance], "distance")
    dataset = xr.Dataset(
        with_errors(
            removed_fraction=fraction,
            bystanders=bystanders,
            low_dose_exponent=regress(log(lowest), [log(lowest.dose)], "dose").terms[1],
            decay_length=-1 / screening.terms[1],
        )
    )
    dataset = dataset.assign(with_goodness(decay_length=screening.goodness()))
    return dataset.assign(radius=settings.radius, w=sums.attrs["w"])


STUDY = Study(Bystander, _parts, _estimate)
