"""What a report holds, whether it is written as HTML or as Markdown."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr
from PIL import Image


@dataclass(frozen=True)
class Picture:
    title: str
    path: Path
    settings: str = ""

    @property
    def caption(self) -> str:
        """Return the caption that was written with the picture, from the same data."""
        with Image.open(self.path) as image:
            return str(image.info.get("Description", ""))

    @property
    def width(self) -> int:
        """Return the width on a screen at which the lettering of all pictures has one size."""
        with Image.open(self.path) as image:
            return round(image.width * 0.65)


def settings_text(*datasets: xr.Dataset) -> str:
    """List the settings. Those of the design win, as they hold the precision that the search
    had."""
    blocks = (d.attrs.get(key, "{}") for d in datasets for key in ("settings", "placement"))
    settings = {key: value for block in blocks for key, value in json.loads(block).items()}
    text = "; ".join(
        f"{key}: {value}" for key, value in settings.items() if key != "w_c_se" or value
    )
    return re.sub(r"'|\.0\b", "", text)


@dataclass(frozen=True)
class Line:
    cells: Sequence[str]
    remark: str = ""
    far: Sequence[int] = ()  # the columns with a significant difference
    section: str = ""  # the title of the section that its first cell leads to


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    lines: Sequence[Line]

    @property
    def remarks(self) -> list[str]:
        """List each remark once. A line refers to its own by number."""
        return list(dict.fromkeys(line.remark for line in self.lines if line.remark))

    @property
    def filled(self) -> list[int]:
        """Return the columns that are not empty throughout."""
        return [i for i in range(len(self.columns)) if any(line.cells[i] for line in self.lines)]


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str]
    table: Table
    pictures: Sequence[Picture]


@dataclass(frozen=True)
class Page:
    """A report answers first, in a few sentences and one short table. Its sections follow."""

    title: str
    answer: Sequence[str]  # paragraphs
    overview: Table
    sections: Sequence[Section]
    legend: str  # how to read the tables
    description: str = ""  # the user's own


@dataclass(frozen=True)
class Provenance:
    preset: str
    seed: int
    config: str
    # By dataset; a batch that two use counts for the first.
    cpu_seconds: Mapping[str, float] = field(default_factory=dict)
    sweeps: Sequence[tuple[str, Path, str]] = ()  # name, report or dataset, and description
