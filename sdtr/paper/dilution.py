"""Beyond the paper: the phase boundary and the exponents in a diluted medium."""

from collections.abc import Iterator
from typing import Annotated

import xarray as xr
from pydantic import Field

from sdtr.execution.plans import Plan
from sdtr.paper import spreading
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.settings import Fractions, Precision
from sdtr.paper.shared import at_diffusion, critical_points, located, prefixed, status_note
from sdtr.schema import Number, Positive


class Dilution(Precision):
    D: Positive
    dilution: Fractions  # the full lattice is always added
    exponents_at: Annotated[Number, Field(ge=0, lt=1)]
    exponents: spreading.Spreading


def plan(settings: Dilution, context: Context) -> Plan[xr.Dataset]:
    dilutions = sorted({0.0, settings.exponents_at, *settings.dilution})
    models = [at_diffusion(settings.D, dilution=dilution) for dilution in dilutions]
    boundary = yield from critical_points(models, settings, context.seed, "dilution", dilutions)
    near, _ = located(boundary.sel(dilution=settings.exponents_at))
    model = models[dilutions.index(settings.exponents_at)]
    curves = yield from spreading.curves_around(model, near, settings.exponents, context.seed)
    slopes = spreading.analyse(curves, settings.exponents.window, settings.exponents.t_min)
    return xr.merge([prefixed("boundary_", boundary), slopes]).assign(
        D=settings.D, exponents_at=settings.exponents_at
    )


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for dilution in dataset.dilution.values:
        label, point = f"w_c by search, dilution {dilution:g}", dataset.sel(dilution=dilution)
        label += status_note(point["boundary_status"])
        yield measured(point, "boundary_w_c", label, id=f"w_c_dilution{dilution:g}")
    case = f", dilution {float(dataset['exponents_at']):g}"
    yield from spreading.exponent_quantities(dataset, "diluted_", case)


def _rough_seconds(settings: Dilution) -> float:
    searches = (len(settings.dilution) + 1) * settings.search_seconds()
    return searches + 2 * spreading.rough_seconds(settings.exponents)


STUDY = Study(Dilution, plan, quantities, _rough_seconds)
