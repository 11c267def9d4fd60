"""The two reports on the studies, and their files."""

from dataclasses import dataclass

from sdtr.paper.figures import registry as figures
from sdtr.paper.studies import registry as studies


@dataclass(frozen=True)
class Volume:
    """A report, with its table in three more formats. Files are named within a results folder."""

    name: str
    title: str
    studies: tuple[str, ...]
    figures: tuple[str, ...]
    page: str
    table: str  # without a suffix

    @property
    def tables(self) -> list[str]:
        return [self.table + suffix for suffix in (".json", ".csv", ".tex")]

    @property
    def files_by_rule(self) -> dict[str, list[str]]:
        return {f"{self.name}_tables": self.tables, f"{self.name}_report": [self.page]}


_PAPER = Volume(
    "paper",
    "An epidemic mediated by a decaying, diffusing signal",
    tuple(studies.PAPER),
    tuple(figures.PAPER),
    "report.html",
    "summary",
)
_EXTENSIONS = Volume(
    "extensions",
    "Beyond the paper",
    tuple(studies.EXTENSIONS),
    tuple(figures.EXTENSIONS),
    "extensions.html",
    "extensions",
)
VOLUMES = {volume.name: volume for volume in (_PAPER, _EXTENSIONS)}
