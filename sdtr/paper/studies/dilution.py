"""Beyond the paper: the phase boundary and the exponents in a diluted medium."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from sdtr.measure.blocks import block_type
from sdtr.measure.settings import Fractions, Precision
from sdtr.paper.studies.study import Part, Raw, Setup, Study, fitted, prefixed, thresholds
from sdtr.schema import Number, Positive


class Dilution(Precision):
    D: Positive
    dilution: Fractions  # the full lattice is always added
    exponents_at: Annotated[Number, Field(ge=0, lt=1)]
    exponents: block_type("spreading")  # type: ignore[valid-type]


def _parts(settings: Dilution, setup: Setup) -> dict[str, Part]:
    grid = {"dilution": [0.0, settings.exponents_at, *settings.dilution]}
    diluted = {"D": settings.D, "dilution": settings.exponents_at}
    return {
        "": setup.survey("spreading", settings, settings.exponents, **diluted),
        "boundary": setup.survey("critical", settings, grid=grid, D=settings.D),
    }


def _estimate(raw: Raw, settings: Dilution, setup: Setup) -> xr.Dataset:
    boundary = prefixed("boundary_", thresholds(raw["boundary"]))
    both = fitted(raw[""], settings.exponents).merge(boundary)
    return both.assign(D=settings.D, exponents_at=settings.exponents_at)


STUDY = Study(Dilution, _parts, _estimate)
