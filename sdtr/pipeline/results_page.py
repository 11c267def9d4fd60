"""What `make results` runs: python -m sdtr.pipeline.results_page DOCS."""

import sys
from pathlib import Path

from PIL import Image

from sdtr.paper.registry import REPORTS
from sdtr.pipeline.pages import read_cpu_seconds, read_page
from sdtr.report import markdown
from sdtr.store.files import write_text

_PICTURE_WIDTH = 800


def _write_small(source: Path, target: Path) -> None:
    with Image.open(source) as image:
        small = image.convert("RGB")
    small.thumbnail((max(_PICTURE_WIDTH, small.width * 3 // 4), small.height))
    few_colours = small.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few_colours.save(target, optimize=True)


def write_results_page(docs: Path) -> None:
    """Write results.md and its small pictures, from a finished run of both reports."""
    parts = []
    (docs / "figures").mkdir(exist_ok=True)
    for name, report in REPORTS.items():
        page = read_page(name)
        for picture in (picture for section in page.sections for picture in section.pictures):
            _write_small(picture.path, docs / "figures" / picture.path.name)
        parts.append(markdown.render(page, sum(read_cpu_seconds(report).values())))
    write_text(docs / "results.md", markdown.PREAMBLE.format(legend=page.legend) + "\n".join(parts))


if __name__ == "__main__":
    write_results_page(Path(sys.argv[1]))
