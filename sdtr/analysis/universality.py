"""What theory expects at each point of a dataset, whose points may differ in their space."""

import math

import xarray as xr

from sdtr.analysis.points import parameters_among_coordinates
from sdtr.model.percolation import PERCOLATION, PLANE, Exponent, Percolation

# What `<name>_assumes` says of the exponents that rest on percolation's law of sizes.
ASSUMING_TAU = {"theta": "τ, in part", "delta": "τ"}


def _parameter(dataset: xr.Dataset, name: str, default: float) -> xr.DataArray:
    fixed = xr.DataArray(float(dataset.attrs.get(name, default)))
    return parameters_among_coordinates(dataset).get(name, fixed)


def uniform_signal(dataset: xr.Dataset) -> xr.DataArray:
    """Say where 𝒟 is infinite. There is no space there, and so no percolation."""
    return _parameter(dataset, "D", 0) == math.inf


def classes_in(dataset: xr.Dataset) -> list[Percolation]:
    """Return the classes of percolation that go with the dimensions of a dataset's points."""
    dimension = _parameter(dataset, "dimension", PLANE.dimension)
    return [each for each in PERCOLATION.values() if (dimension == each.dimension).any()]


def expected(dataset: xr.Dataset, exponent: Exponent) -> xr.DataArray:
    """Return an exponent of percolation at each point, or NaN under a uniform signal."""
    dimension = _parameter(dataset, "dimension", PLANE.dimension)
    values = xr.full_like(dimension, math.nan, float)
    for each in classes_in(dataset):
        values = values.where(dimension != each.dimension, exponent(each))
    return values.where(~uniform_signal(dataset))


def is_a_test(estimates: xr.Dataset, name: str) -> xr.DataArray:
    """Say for each point whether an exponent tests theory. One that assumes τ does not."""
    return ~estimates.get(f"{name}_assumes", xr.DataArray("")).isin([*ASSUMING_TAU.values()])


def assumption(dataset: xr.Dataset) -> str:
    """Return what a search for w_c takes for granted."""
    uniform = uniform_signal(dataset)
    if uniform.all():
        return "the exponents of a branching process"
    text, classes = "the exponents of dynamic percolation", classes_in(dataset)
    if classes != [PLANE]:
        text += " in its own dimension" if PLANE in classes else " in three dimensions"
    return f"{text}, or at 𝒟 = ∞ those of a branching process" if uniform.any() else text
