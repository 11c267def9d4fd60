"""Estimates on any grid, for the tests of figures and reports."""

import io
import itertools
import math

import numpy as np
import xarray as xr

import sdtr
from sdtr.sweeps.datasets import stack
from sdtr.sweeps.sweep import model_attributes
from sdtr.theory.mean_field import diffusive_threshold, simple_threshold

STATUSES = ("converged", "no_transition", "converged", "too_little_data", "unresolved")


def critical(model, index):
    theories = {"w_c_simple": simple_threshold(model), "w_c_diffusive": diffusive_threshold(model)}
    return {name: w or math.nan for name, w in theories.items()}, {"w_c": 0.3 + index}


def subcritical(model, index):
    """Each point has its own values of w, and its own number of them."""
    gap = 0.01 * 2.0 ** np.arange(4 + index % 2)
    w = {"w": 0.3 + index - gap}
    means = {name: xr.DataArray(gap**-2, w) for name in ("lifetime", "size", "radius")}
    fits = {"effective": 2.0, "exponent": 2.4, "level": 0.0}
    found = {f"{name}_{fit}": value for name in means for fit, value in fits.items()}
    far = xr.DataArray(gap > 0.01, w)
    return means, found | {"gap": xr.DataArray(gap, w), "in_effective_fit": far}


def estimates(analysis, grid, statuses=STATUSES):
    """What `analyse` would give, with a rejected point keeping part of its variables."""
    parts = []
    for index, values in enumerate(itertools.product(*grid.values())):
        model = sdtr.Model(dt=0, **dict(zip(grid, values, strict=True)))
        status = statuses[index % len(statuses)]
        partial, found = analysis(model, index)
        blank = {name: math.nan for name, value in found.items() if isinstance(value, float)}
        has_data = status != "no_transition" or analysis is critical
        point = dict(partial) if has_data else {}
        point |= found if status in ("converged", "unresolved") else blank
        point |= {f"{n}_se": 0.01 * v for n, v in point.items() if not n.startswith("w_c_")}
        parts.append(xr.Dataset(point | {"status": status, "message": f"$why_{{ <b>{index}"}))
    fixed = {
        name: value
        for name, value in model_attributes(sdtr.Model(dt=0)).items()
        if name not in grid
    }
    return stack(parts, grid).assign_attrs(fixed, analysis=analysis.__name__, seed=1)


def as_png(figure):
    figure.savefig(picture := io.BytesIO(), format="png", dpi=40)
    return picture.getvalue()
