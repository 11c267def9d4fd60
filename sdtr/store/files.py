"""Writing that leaves either the old content or the new, whatever happens meanwhile."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sdtr.errors import StoreError

PARTIAL = ".partial"


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StoreError(
            f"cannot write {path}: {cause}. Finished work is kept: fix that and run again"
        ) from None


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Yield a scratch name for a file or folder, and rename it to `path` on success."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}{suffix}")
    with write_errors(path):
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
            remove(scratch)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
