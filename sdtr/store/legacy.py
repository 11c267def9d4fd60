"""All that recognises the files of earlier releases, and turns what they kept into records.

In place of records they had manifests, stamps, a ledger in each folder, and checksums inside a
dataset's index. docs/data.md says how a results folder is upgraded.
"""

import json
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sdtr.errors import StoreError
from sdtr.store.files import is_litter, link_target
from sdtr.store.layout import RESULTS, Folder
from sdtr.store.records import Record, checksum, load_record
from sdtr.store.zarr_format import MARK, index_of

_LEDGER = ".sdtr-written"
_CURVES = ("survival", "n_transformed", "n_removed", "r2", "removed_profile")
_ENSEMBLE_VARIABLES = {
    *(name + suffix for name in _CURVES for suffix in ("", "_se")),
    *("lifetime", "size", "radius_of_gyration", "active", "reached_boundary"),
    *("t", "realization", "distance"),
}
# The first release kept no checksums of plain files. Its folders are known by a stamp that only
# they have, and a file in one is sdtr's if it has this form and is no newer than its rule's log.
_FIRST_RELEASE = {
    ".png": rb"\x89PNG.{,99}Software\0Matplotlib.{,99}pHYs\0\0\x1a%.*IEND....",  # at 170 dpi
    ".pdf": rb"%PDF(?!.*/CreationDate).*Matplotlib.*%%EOF\n",
    ".html": rb"<!doctype html>\n.*sdtr 0\.1\.0, Python .*</html>\n?",
    ".csv": rb"id,label,value,error,paper,paper_error,\S*\n(?:(?:[^,\n]*,){10}[^\n]*\n)*",
    ".json": rb'\[\n  \{\n    "id": .*\]\n?',
    ".tex": rb"\\begin\{tabular\}\{p\{0\.36.*\\end\{tabular\}\n?",
}
_COPYING_SECONDS = 60  # a copy of a folder gives its files slightly different times
_OLD_RECIPE = "an earlier release"


def _ledger_records(folder: Path) -> dict[Path, Record]:
    """Return the plain files in a folder's ledger, whose lines hold a checksum and a name."""
    written: dict[str, list[str]] = {}
    with suppress(FileNotFoundError, NotADirectoryError):
        for line in (folder / _LEDGER).read_text("ascii", "replace").splitlines():
            with suppress(ValueError):
                written.setdefault(str(json.loads(line[65:])), []).append(line[:64])
    return {
        folder / name: Record(checksums={"": sums[-1]}, earlier=sums[:-1])
        for name, sums in written.items()
        if "/" not in name
    }


def ledger_record(path: Path) -> Record | None:
    return _ledger_records(link_target(path).parent).get(link_target(path))


def sealed_record(folder: Path) -> Record | None:
    """Return the record of a dataset that carries its checksums in its index."""
    seal = index_of(folder).get(MARK)
    return Record(checksums=seal) if seal and isinstance(seal, dict) else None


def first_ensemble_record(folder: Path) -> Record | None:
    """Return the record of an ensemble of the first release, known by its boolean flags."""
    metadata = index_of(folder).get("metadata", {})
    arrays = {key.split("/")[0] for key in metadata if "/" in key}
    attributes = metadata.get(".zattrs", {})
    if (
        "sdtr_version" not in attributes
        or not isinstance(attributes.get("per_realization"), bool)
        or not {*_CURVES[:4]} <= arrays <= _ENSEMBLE_VARIABLES
    ):
        return None
    chunks = (path for name in arrays for path in (folder / name).glob("[0-9]*"))
    names = [
        *metadata,
        *(f"{p.parent.name}/{p.name}" for p in chunks if re.fullmatch(r"[\d.]+", p.name)),
    ]
    return Record(checksums={n: checksum(folder / n) for n in names if (folder / n).is_file()})


def _files_in(folder: Path, *suffixes: str) -> list[Path]:
    found = (path for suffix in suffixes for path in folder.rglob(f"*{suffix}"))
    return sorted(path for path in found if path.is_file() and not is_litter(path.name))


def _manifest(folder: Folder, dataset: Path, suffix: str) -> Path:
    return folder.root / "manifests" / (folder.name_of(dataset).removesuffix(".zarr") + suffix)


def _manifest_record(folder: Folder, dataset: Path) -> Record | None:
    record = None
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        old = json.loads(_manifest(folder, dataset, ".json").read_bytes())
        files = {name: each for name, each in old["files"].items() if not is_litter(name)}
        record = Record(checksums=files, recipe=_OLD_RECIPE, batches=old["batches"])
    with suppress(OSError):
        keys = _manifest(folder, dataset, ".pending").read_text("ascii", "ignore").split()
        record = (record or Record()).model_copy(update={"is_begun": True, "claims": keys})
    return record


def manifest_records(folder: Folder) -> dict[Path, Record | None]:
    """Return the record that each dataset's manifest amounts to, or None where it is damaged."""
    place = folder.root / "manifests"
    names = {p.relative_to(place).with_suffix("") for p in _files_in(place, ".json", ".pending")}
    datasets = (folder.dataset(name.as_posix()) for name in sorted(names))
    records = {dataset: _manifest_record(folder, dataset) for dataset in datasets}
    # Any other file there is the user's.
    return {path: record for path, record in records.items() if record or path.exists()}


def _is_from_first_release(folder: Folder, path: Path) -> bool:
    volume = "extensions" if path.stem == "extensions" else "paper"
    rule = f"{volume}_{'report' if path.suffix == '.html' else 'tables'}"
    is_picture = path.suffix in {".png", ".pdf"}
    log = folder.logs / f"{path.stem if is_picture else rule}.log"
    if log.exists() and path.stat().st_mtime > log.stat().st_mtime + _COPYING_SECONDS:
        return False
    content = path.read_bytes() if is_picture else path.read_bytes().replace(b"\r\n", b"\n")
    return bool(re.fullmatch(_FIRST_RELEASE[path.suffix], content, re.DOTALL))


def _finished_files(dataset: Path) -> dict[str, str]:
    """Return the checksums of the files that a dataset had when Snakemake finished its rule."""
    finished = (dataset / ".snakemake_timestamp").stat().st_mtime
    files = (path for path in _files_in(dataset, "") if path.stat().st_mtime <= finished)
    return {path.relative_to(dataset).as_posix(): checksum(path) for path in files}


def _first_release_records(folder: Folder) -> Iterator[tuple[Path, Record]]:
    if not (folder.root / ".stamps" / "figures.txt").exists():
        return
    for path in (path for place in folder.output_folders() for path in place.iterdir()):
        with suppress(OSError):
            if path.suffix == ".zarr":
                yield path, Record(checksums=_finished_files(path), recipe=_OLD_RECIPE)
            elif path.suffix in _FIRST_RELEASE and _is_from_first_release(folder, path):
                yield path, Record(checksums={"": checksum(path)})


def _remove_if_empty(place: Path) -> None:
    for path in [*sorted(place.rglob("*"), reverse=True), place]:
        with suppress(OSError):
            if is_litter(path.name):
                path.unlink()
            else:
                path.rmdir()


def migrate(folder: Folder) -> None:
    """Write all records before any old file goes, so that an interruption loses nothing."""
    places = list(folder.output_folders())
    records = {path: new for path, new in _first_release_records(folder) if not load_record(path)}
    for place in places:
        for path, noted in _ledger_records(place).items():
            newer = load_record(path) or Record()  # a command may have written the file since
            earlier = [*noted.earlier, *newer.checksums.values(), *newer.earlier]
            records[path] = Record(checksums=noted.checksums, earlier=earlier)
    manifests = manifest_records(folder)
    records |= {path: record for path, record in manifests.items() if record}
    for path, record in records.items():
        if path.exists() or record.is_begun:
            record.save(path)
    old = [place / _LEDGER for place in places] + _files_in(folder.root / ".stamps", ".txt")
    old += [_manifest(folder, path, end) for path in manifests for end in (".json", ".pending")]
    for path in old:
        path.unlink(missing_ok=True)
    _remove_if_empty(folder.root / ".stamps")
    if manifests:  # otherwise a folder of that name is the user's
        _remove_if_empty(folder.root / "manifests")


def adopt_animation(path: Path) -> None:
    """Record the first release's GIF, which is known by its default name and its size in pixels."""
    with suppress(OSError, StoreError):
        is_known = load_record(path) or ledger_record(path)
        is_default = path.samefile(RESULTS / "animation.gif") and not is_known
        if is_default and path.read_bytes().startswith(b"GIF89a" + struct.pack("<2H", 760, 390)):
            Record(checksums={"": checksum(path)}).save(path)
