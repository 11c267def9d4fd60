"""A report as one page that needs no other file and no network."""

import base64
import re
from importlib.metadata import version
from pathlib import Path
from platform import python_version

import jinja2
from markupsafe import Markup, escape

from sdtr.report.page import Page, Provenance
from sdtr.resources import __version__
from sdtr.stats.notation import SUBSCRIPTED

_PACKAGES = ("numba", "numpy", "scipy", "xarray", "zarr", "distributed", "snakemake", "matplotlib")


def _typeset(text: str) -> Markup:
    """Escape text, and give it subscripts, true minus signs and no break at an equals sign."""
    safe = SUBSCRIPTED.sub(r"\1<sub>\2</sub>", str(escape(text)))
    safe = re.sub(r"(?<!\w)-(?=\d)", "−", re.sub("[∥⊥]", r"<sub>\g<0></sub>", safe))
    return Markup(safe.replace(" = ", "&nbsp;=&nbsp;"))


def _data_url(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def render(page: Page, provenance: Provenance) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"typeset": _typeset, "data_url": _data_url}
    versions = {"sdtr": __version__, "Python": python_version()}
    versions |= {package: version(package) for package in _PACKAGES}
    anchors = {section.title: f"section-{i}" for i, section in enumerate(page.sections, 1)}
    return environment.get_template("report.html.jinja").render(
        page=page, run=provenance, versions=versions, anchors=anchors
    )
