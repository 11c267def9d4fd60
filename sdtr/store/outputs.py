"""Outputs that a user may name, edit or replace: sdtr overwrites only what it wrote itself."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdtr.errors import InputError
from sdtr.store import legacy
from sdtr.store.files import is_litter, replacing, why_not_writable
from sdtr.store.records import Record, checksum, load_record
from sdtr.store.zarr_format import INDEX, listed_files

_ENDINGS = {
    b"\x89PNG": b"IEND",
    b"%PDF": b"%%EOF",
    b'<!doctype html>\n<html lang="en">': b"</html>",
}


def _is_cut_short(path: Path) -> bool:
    """Say whether a file is what a crash or a broken copy leaves, and no editor does."""
    content = path.read_bytes().rstrip(b"\0")
    cut = (content.startswith(start) and end not in content for start, end in _ENDINGS.items())
    return not content or any(cut)


def _why_not_file(path: Path) -> str | None:
    records = [record for record in (load_record(path), legacy.ledger_record(path)) if record]
    written = {each for record in records for each in (*record.checksums.values(), *record.earlier)}
    if not written or not path.is_file():
        return "exists, and sdtr did not write it"
    if checksum(path) in written or _is_cut_short(path):
        return None
    return "has changed since sdtr wrote it"


def _is_metadata(path: Path) -> bool:
    with suppress(ValueError):
        return path.name.startswith(".z") and isinstance(json.loads(path.read_bytes()), dict)
    return False


def _own_files(folder: Path) -> dict[str, str]:
    """Return the files that sdtr wrote in a zarr folder, with checksums for the metadata.

    An index of sdtr's lists them too, so a dataset that was moved without its record is known.
    """
    if listed := listed_files(folder):
        return listed
    record = load_record(folder) or legacy.first_ensemble_record(folder)
    return record.checksums if record else {}


def _why_not_folder(folder: Path) -> str | None:
    """Say why a folder may not be replaced.

    Missing or garbled files are damage. New files, or new metadata, are somebody's work.
    """
    own = _own_files(folder)
    for above, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not is_litter(name)]
        for path in (Path(above, name) for name in sorted(files + folders) if not is_litter(name)):
            name = path.relative_to(folder).as_posix()
            if not own:
                return "exists and is not a zarr dataset of sdtr's, or has changed since"
            if path.is_dir() and not path.is_symlink():
                continue
            if name not in own and name != INDEX:
                return f"holds {name}, which sdtr did not write"
            if name in own and _is_metadata(path) and checksum(path) != own[name]:
                return f"has changed since sdtr wrote it ({name})"
    return None


def why_not_replaceable(path: Path, is_folder: bool) -> str | None:
    """Return why sdtr must not write `path`, or None if it may."""
    if cause := why_not_writable(path):
        return f"cannot be written: {cause}"
    try:
        if not path.exists():
            return None
        if not path.is_dir():
            return "is a file, not a zarr dataset" if is_folder else _why_not_file(path)
        if path.samefile("."):
            return "is the current folder"
        return _why_not_folder(path) if is_folder else "is a folder"
    except OSError as error:
        return f"cannot be checked: {error.strerror}"


def check_output(path: Path, is_folder: bool = False) -> None:
    """Call this before the work, so that a refusal wastes none."""
    if reason := why_not_replaceable(path, is_folder):
        raise InputError(f"{path} {reason}: choose another name")


@contextmanager
def writing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Write a plain file as `files.replacing` does, and record it.

    The record comes first and holds both checksums, so the file is known however the process ends.
    """
    check_output(path)
    with replacing(path, suffix) as scratch:
        yield scratch
        earlier = [checksum(path)] if path.is_file() else []
        Record(checksums={"": checksum(scratch, path.name)}, earlier=earlier).save(path)
        with suppress(OSError):
            shutil.copymode(path, scratch)


def write_output(path: Path, text: str) -> None:
    with writing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")
