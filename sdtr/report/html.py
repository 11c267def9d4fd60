"""The report: one page that needs no other file and no network."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from platform import python_version

import jinja2

from sdtr.model import Model
from sdtr.report.summary import COLUMNS, Row
from sdtr.resources import __version__

_PACKAGES = ("numba", "numpy", "scipy", "xarray", "zarr", "distributed", "snakemake", "matplotlib")


@dataclass(frozen=True)
class Picture:
    path: Path
    caption: str
    parameters: str

    @property
    def title(self) -> str:
        if not self.path.stem[3:5].isdigit():
            return self.path.stem
        kind, number = self.path.stem[:3], int(self.path.stem[3:5])
        return f"Figure {number}" if kind == "fig" else f"Figure E{number}"

    @property
    def data_url(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.path.read_bytes()).decode()


@dataclass(frozen=True)
class Provenance:
    preset: str
    seed: int
    config: str
    cpu_seconds: Mapping[str, float]  # by dataset; a batch that two use counts for the first
    sweeps: list[tuple[str, Path, str]]  # name, dataset and description


def render(title: str, rows: list[Row], pictures: list[Picture], provenance: Provenance) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    versions = {"sdtr": __version__, "Python": python_version()}
    versions |= {package: version(package) for package in _PACKAGES}
    return environment.get_template("report.html.jinja").render(
        title=title,
        columns=COLUMNS,
        rows=rows,
        pictures=pictures,
        run=provenance,
        versions=versions,
        base=", ".join(
            f"{name} = {value:g}" for name, value in Model().identity().items() if name != "w"
        ),
    )
