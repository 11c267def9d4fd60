"""What `make results` runs: python -m sdtr.pipeline.results_page DOCS."""

import sys
from pathlib import Path

from PIL import Image

from sdtr.pipeline.catalogue import VOLUMES
from sdtr.pipeline.pages import read_cpu_seconds, read_pictures, read_rows
from sdtr.report import markdown
from sdtr.store.files import write_text

_PICTURE_WIDTH = 800


def write_results_page(docs: Path) -> None:
    """results.md and its small pictures, from a finished run of both volumes."""
    sections = []
    (docs / "figures").mkdir(exist_ok=True)
    for volume in VOLUMES.values():
        pictures = read_pictures(volume)
        for picture in pictures:
            with Image.open(picture.path) as image:
                small = image.convert("RGB")
            small.thumbnail((max(_PICTURE_WIDTH, small.width * 3 // 4), small.height))
            small.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
                docs / "figures" / picture.path.name, optimize=True
            )
        seconds = sum(read_cpu_seconds(volume).values())
        sections.append(markdown.section(volume.title, read_rows(volume), pictures, seconds))
    write_text(docs / "results.md", markdown.PREAMBLE + "\n".join(sections))


if __name__ == "__main__":
    write_results_page(Path(sys.argv[1]))
