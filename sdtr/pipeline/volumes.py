"""The two reports on the studies, and their files."""

from dataclasses import dataclass
from pathlib import Path

from sdtr.paper.figures import registry as figures
from sdtr.paper.studies import registry as studies
from sdtr.pipeline.layout import RESULTS, picture_files


@dataclass(frozen=True)
class Volume:
    """A report, with its table in three more formats."""

    title: str
    studies: tuple[str, ...]
    figures: tuple[str, ...]
    page: Path
    table: Path  # without a suffix

    @property
    def tables(self) -> list[Path]:
        return [self.table.with_suffix(suffix) for suffix in (".json", ".csv", ".tex")]


VOLUMES = {
    "paper": Volume(
        "An epidemic mediated by a decaying, diffusing signal",
        tuple(studies.PAPER),
        tuple(figures.PAPER),
        RESULTS / "report.html",
        RESULTS / "summary",
    ),
    "extensions": Volume(
        "Beyond the paper",
        tuple(studies.EXTENSIONS),
        tuple(figures.EXTENSIONS),
        RESULTS / "extensions.html",
        RESULTS / "extensions",
    ),
}


def figure_files(name: str) -> list[Path]:
    return picture_files(f"figures/{name}")
