"""Keep Snakemake, which deletes a rule's outputs before it runs, away from the user's files."""

import json
import re
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from sdtr.errors import InputError
from sdtr.pipeline.layout import LOGS, MANIFESTS, RESULTS, STAMPS
from sdtr.store import outputs
from sdtr.store.files import write_errors

# Results folders from before the ledger are known by a stamp that only they have. A file in one
# is sdtr's if it has this form, and is no newer than its rule's log.
_FIRST_RELEASE = {
    ".png": rb"\x89PNG.{,99}Software\0Matplotlib.{,99}pHYs\0\0\x1a%.*IEND....",  # at 170 dpi
    ".pdf": rb"%PDF(?!.*/CreationDate).*Matplotlib.*%%EOF\n",
    ".html": rb"<!doctype html>\n.*sdtr 0\.1\.0, Python .*</html>\n?",
    ".csv": rb"id,label,value,error,paper,paper_error,\S*\n(?:(?:[^,\n]*,){10}[^\n]*\n)*",
    ".json": rb'\[\n  \{\n    "id": .*\]\n?',
    ".tex": rb"\\begin\{tabular\}\{p\{0\.36.*\\end\{tabular\}\n?",
}
_COPYING_SECONDS = 60  # a copy of a folder gives its files slightly different times


def _is_from_first_release(path: Path) -> bool:
    volume = "extensions" if path.stem == "extensions" else "paper"
    rule = f"{volume}_{'report' if path.suffix == '.html' else 'tables'}"
    log = LOGS / f"{path.stem if path.suffix in {'.png', '.pdf'} else rule}.log"
    with suppress(OSError, KeyError):
        return (
            (STAMPS / "figures.txt").exists()
            and not (log.exists() and path.stat().st_mtime > log.stat().st_mtime + _COPYING_SECONDS)
            and not outputs.noted_checksums(path)
            and bool(re.fullmatch(_FIRST_RELEASE[path.suffix], path.read_bytes(), re.DOTALL))
        )
    return False


def adopt_animation(path: Path) -> None:
    """The first release's GIF, under its default name, is known by its size in pixels."""
    with suppress(OSError):
        is_default = path.samefile(RESULTS / "animation.gif") and not outputs.noted_checksums(path)
        if is_default and path.read_bytes().startswith(b"GIF89a" + struct.pack("<2H", 760, 390)):
            outputs.note(path)


def _recorded_files(dataset: Path) -> dict[str, str]:
    """By its manifest; without one, those that were there when Snakemake finished its rule."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        manifest = MANIFESTS / dataset.relative_to(RESULTS).with_suffix(".json")
        return dict(json.loads(manifest.read_bytes())["files"])
    with suppress(OSError):
        finished = (dataset / ".snakemake_timestamp").stat().st_mtime
        files = (p for p in dataset.rglob("*") if p.is_file() and p.stat().st_mtime <= finished)
        return {path.relative_to(dataset).as_posix(): outputs.checksum(path) for path in files}
    return {}


def guard(paths: Iterable[Path]) -> dict[Path, Path]:
    """Refuse unless sdtr may replace every one. Returns those that are links, for `relink`."""
    links, refusals = {}, []
    for path in map(Path, paths):
        is_dataset = path.suffix == ".zarr"
        if not is_dataset and _is_from_first_release(path):
            outputs.note(path)
        known = _recorded_files(path) if is_dataset else None
        if reason := outputs.objection(path, is_dataset, known):
            refusals.append(f"{path} {reason}")
        elif path.is_symlink():
            links[path] = path.readlink()
    if refusals:
        more = f" (and {len(refusals) - 1} more)" * (len(refusals) > 1)
        raise InputError(f"{refusals[0]}{more}: move it away, and run again")
    return links


def relink(links: Mapping[Path, Path], paths: Iterable[Path] | None = None) -> None:
    """Put back the links that Snakemake deleted: of a rule's outputs as it starts, so that it
    writes through them, and all of them when the run ends."""
    for path in links if paths is None else links.keys() & set(map(Path, paths)):
        with write_errors(path), suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(links[path])


def note_written(paths: Iterable[Path]) -> None:
    """For outputs that were not written through `outputs.writing`. Datasets need no note."""
    for path in filter(Path.is_file, map(Path, paths)):
        outputs.note(path)
