"""The paper's values. They are compared with, and set the stated parameters of figures."""

from decimal import Decimal
from functools import cache
from typing import Any

import xarray as xr
import yaml
from pydantic import model_validator

from sdtr.resources import BUNDLE
from sdtr.schema import Settings
from sdtr.stats.notation import from_compact

PUBLISHED_FILE = BUNDLE / "config" / "published.yaml"


class Quoted(Settings):
    """A published value, read from the paper's own notation: 0.2972(1), 3.15(5)e-3, ≈5 or 2/15."""

    text: str
    value: float
    error: float | None
    last_digit: float  # its unit, for a value without an error

    @model_validator(mode="before")
    @classmethod
    def _read(cls, text: str) -> dict[str, Any]:
        value, error = from_compact(digits := text.removeprefix("≈"))
        unit = 0.0 if "/" in text or error else 10.0 ** int(Decimal(digits).as_tuple().exponent)
        return {"text": text, "value": value, "error": error, "last_digit": unit}


class Published(Settings):
    parameters: dict[str, Any]
    values: dict[str, Quoted]


@cache
def published() -> Published:
    return Published(**yaml.safe_load(PUBLISHED_FILE.read_text(encoding="utf-8")))


def quoted(dataset: xr.Dataset, id: str) -> Quoted | None:
    """Return the paper's value, unless the study was made with another model."""
    return published().values.get(id) if dataset.attrs.get("paper_model", 1) else None
