"""Writing that leaves either the old content or the new, whatever happens meanwhile."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdtr.errors import StoreError

PARTIAL = ".partial"
_SCRATCH_NAME = re.compile(r"\.[0-9a-f]{12}(\.old)?\.partial(\.[a-z]+)?")
_LITTER = re.compile(
    r"\._.*|\.DS_Store|__MACOSX|\.AppleDouble|(?i:thumbs\.db|desktop\.ini)|\.directory|@eaDir"
    r"|.*:Zone\.Identifier|\.nfs[0-9a-f]+|\.snakemake_timestamp"
)


def is_litter(name: str) -> bool:
    """Say whether a file is one that operating systems, or Snakemake, leave in any folder."""
    return bool(_LITTER.fullmatch(name.rpartition("/")[2]))


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def leftovers(folder: Path) -> list[Path]:
    """List the scratch files of writes that were cut short."""
    found = folder.glob(f".*{PARTIAL}*")
    return sorted(path for path in found if _SCRATCH_NAME.fullmatch(path.name))


def link_target(path: Path) -> Path:
    """Return where a write lands. As in a shell, it goes through a link, and the link stays."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path  # noqa: PTH114


def why_not_writable(path: Path, as_folder: bool = False) -> str | None:
    """Say why `path` cannot be made. The system's own words, such as "File exists", mislead."""
    for place in (path, *path.parents):
        must_be_folder = as_folder or place != path
        try:
            place.stat()
        except OSError as error:
            if error.errno == errno.ELOOP:
                return "its symbolic links form a loop"
            if error.errno == errno.ENAMETOOLONG or len(os.fsencode(place.name)) > 255:
                return "the name is too long"
            if link_target(place) != place and (
                must_be_folder or not link_target(place).parent.is_dir()
            ):
                return f"{place} is a link to {place.readlink()}, which does not exist"
            continue
        if must_be_folder and not place.is_dir():
            return f"{place} is a file, not a folder"
        if not os.access(place, os.W_OK):
            return f"{place.absolute()} is read-only"
        if must_be_folder:
            break
        if link_target(place) != place:
            return why_not_writable(link_target(place))
    return None


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        if error.errno in {errno.EEXIST, errno.ENOTDIR, errno.ENOENT}:
            cause = why_not_writable(path) or why_not_writable(path, as_folder=True) or cause
        raise StoreError(
            f"cannot write {path}: {cause}. Finished work is kept: fix that and run again"
        ) from None


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Yield a scratch name for a file or folder, and rename it to `path` on success.

    This is for sdtr's own files. What a user may name or edit goes through `outputs.writing`.
    """
    with write_errors(path):
        path = link_target(path)
        scratch = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}{suffix}")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if path.is_dir() and scratch.is_dir():
                displaced = scratch.with_suffix(f".old{PARTIAL}")
                path.rename(displaced)
                scratch.rename(path)
                remove(displaced)
            else:
                scratch.replace(path)
        finally:
            with suppress(OSError):
                remove(scratch)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")
