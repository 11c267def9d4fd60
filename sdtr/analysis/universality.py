"""What theory expects at each point of a dataset, whose points may differ in their space."""

import math

import xarray as xr

from sdtr.model.percolation import PERCOLATION, PLANE, Exponent, Percolation

_IN_WORDS = {2: "two dimensions", 3: "three dimensions"}


def _parameter(dataset: xr.Dataset, name: str, default: float) -> xr.DataArray:
    if name in dataset.coords and dataset[name].dtype.kind in "iuf":
        return dataset[name]
    return xr.DataArray(float(dataset.attrs.get(name, default)))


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


def class_name(percolation: Percolation) -> str:
    return f"dynamic percolation in {_IN_WORDS[percolation.dimension]}"


def assumption(dataset: xr.Dataset) -> str:
    """Return what a search for w_c takes for granted."""
    uniform = uniform_signal(dataset)
    if uniform.all():
        return "the exponents of a branching process"
    if uniform.any():
        return "the exponents of dynamic percolation, or at 𝒟 = ∞ those of a branching process"
    return "the exponents of dynamic percolation"
