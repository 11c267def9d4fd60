"""Outputs that a user may name, edit or replace: sdtr overwrites only what it wrote itself.

A zarr folder carries its checksums. Those of plain files are in a hidden ledger beside them.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sdtr.errors import InputError
from sdtr.store import zarr_folder
from sdtr.store.files import followed, obstacle, replacing, write_errors

LEDGER = ".sdtr-written"
_LITTER = {".snakemake_timestamp", ".DS_Store"}
_ENDINGS = {
    b"\x89PNG": b"IEND",
    b"%PDF": b"%%EOF",
    b'<!doctype html>\n<html lang="en">': b"</html>",
}
_CURVES = ("survival", "n_transformed", "n_removed", "r2", "removed_profile")
_ENSEMBLE_VARIABLES = {
    *(name + suffix for name in _CURVES for suffix in ("", "_se")),
    *("lifetime", "size", "radius_of_gyration", "active", "reached_boundary"),
    *("t", "realization", "distance"),
}


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def noted_checksums(path: Path) -> set[str]:
    """Of every file that sdtr has written under this name."""
    path, name = followed(path), json.dumps(followed(path).name)
    with suppress(FileNotFoundError):
        lines = path.with_name(LEDGER).read_text("ascii", "replace").splitlines()
        return {line[:64] for line in lines if line[65:] == name}
    return set()


def note(path: Path, content: Path | None = None) -> None:
    """Enter a plain file in the ledger. Appending needs no lock between threads or processes."""
    digest, path = checksum(content or path), followed(path)
    if digest not in noted_checksums(path):
        with write_errors(path), path.with_name(LEDGER).open("a", encoding="ascii") as ledger:
            ledger.write(f"\n{digest} {json.dumps(path.name)}")


def _is_cut_short(path: Path) -> bool:
    """What a crash or a broken copy leaves of a file; an editor leaves none of these."""
    content = path.read_bytes().rstrip(b"\0")
    cut = (content.startswith(start) and end not in content for start, end in _ENDINGS.items())
    return not content or any(cut)


def _file_objection(path: Path) -> str | None:
    noted = noted_checksums(path) if path.is_file() else set()
    if not noted:
        return "exists, and sdtr did not write it"
    if checksum(path) in noted or _is_cut_short(path):
        return None
    return "has changed since sdtr wrote it"


def _unsealed_ensemble(folder: Path) -> dict[str, str]:
    """The files of an ensemble from before datasets had seals, when flags were still booleans."""
    metadata = zarr_folder.metadata_of(folder)
    arrays = {key.split("/")[0] for key in metadata if "/" in key}
    attributes = metadata.get(".zattrs", {})
    if (
        "sdtr_version" not in attributes
        or not isinstance(attributes.get("per_realization"), bool)
        or not {*_CURVES[:4]} <= arrays <= _ENSEMBLE_VARIABLES
    ):
        return {}
    chunks = (path for name in arrays for path in (folder / name).glob("[0-9]*"))
    names = [
        *metadata,
        *(f"{p.parent.name}/{p.name}" for p in chunks if re.fullmatch(r"[\d.]+", p.name)),
    ]
    return {name: checksum(folder / name) for name in names if (folder / name).is_file()}


def _is_metadata(path: Path) -> bool:
    with suppress(ValueError):
        return path.name.startswith(".z") and isinstance(json.loads(path.read_bytes()), dict)
    return False


def _folder_objection(folder: Path, known: Mapping[str, str]) -> str | None:
    """Missing or garbled files are damage. New files, or new metadata, are somebody's work."""
    own = zarr_folder.seal_of(folder) or known or _unsealed_ensemble(folder)
    for above, folders, files in os.walk(folder):
        for path in (Path(above, name) for name in sorted(files + folders) if name not in _LITTER):
            name = path.relative_to(folder).as_posix()
            if not own:
                return "exists and is not a zarr dataset of sdtr's, or has changed since"
            if path.is_dir() and not path.is_symlink():
                continue
            if name not in own and name != zarr_folder.INDEX:
                return f"holds {name}, which sdtr did not write"
            if name in own and _is_metadata(path) and checksum(path) != own[name]:
                return f"has changed since sdtr wrote it ({name})"
    return None


def objection(path: Path, is_folder: bool, known: Mapping[str, str] | None = None) -> str | None:
    """Why sdtr must not write `path`. `known` are a folder's checksums, should it lack its seal."""
    if cause := obstacle(path):
        return f"cannot be written: {cause}"
    try:
        if not path.exists():
            return None
        if not path.is_dir():
            return "is a file, not a zarr dataset" if is_folder else _file_objection(path)
        if path.samefile("."):
            return "is the current folder"
        return _folder_objection(path, known or {}) if is_folder else "is a folder"
    except OSError as error:
        return f"cannot be checked: {error.strerror}"


def check_output(path: Path, is_folder: bool = False) -> None:
    """Call this before the work, so that a refusal wastes none."""
    if reason := objection(path, is_folder):
        raise InputError(f"{path} {reason}: choose another name")


@contextmanager
def writing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Like `files.replacing`, for a plain file. It is noted before it takes its name, so that
    sdtr knows it again however the process ends."""
    check_output(path)
    with replacing(path, suffix) as scratch:
        yield scratch
        note(path, scratch)
        with suppress(OSError):
            shutil.copymode(path, scratch)


def write_output(path: Path, text: str) -> None:
    with writing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")
