"""What a figure is made from, and what comes with it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sdtr.model.percolation import Exponent


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    table: pd.DataFrame  # the numbers that it shows
    caption: str


@dataclass(frozen=True)
class Estimate:
    """A variable that an analysis gives for each point, and its value in dynamic percolation."""

    name: str
    label: str
    theory: Exponent | None = None


@dataclass(frozen=True)
class Quote:
    """Someone else's value of the variable `name`, at the parameters `at`."""

    source: str
    name: str
    value: float
    error: float | None
    text: str
    at: Mapping[str, float] = field(default_factory=dict)


Overlay = Sequence[Quote] | None


def quotes(overlay: Overlay, name: str) -> list[Quote]:
    return [quote for quote in overlay or () if quote.name == name]


def numbers(dataset: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    """Return those of the variables that exist, with their errors and without rows of padding."""
    present = [name + end for name in names for end in ("", "_se") if name + end in dataset]
    if not present:
        return pd.DataFrame()
    chosen = dataset[present]
    frame = (chosen if chosen.dims else chosen.expand_dims("_index")).to_dataframe()
    frame = frame.reset_index().dropna(how="all", subset=present)
    places = [column for column in frame if column not in present and "_index" not in column]
    return frame[places + present]


def table(**parts: pd.DataFrame) -> pd.DataFrame:
    """Join several sets of numbers into one table, whose first column names the set."""
    filled = [frame.assign(part=name) for name, frame in parts.items() if len(frame)]
    whole = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=["part"])
    return whole[["part", *whole.columns.drop("part")]]
