"""Datasets on disk, with zarr's quirks in one place."""

import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sdtr.errors import InputError
from sdtr.resources import __version__
from sdtr.store.batches import FORMAT_VERSION
from sdtr.store.files import replacing


def software_attributes() -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "sdtr_version": __version__,
        "numba_version": version("numba"),
        "numpy_version": np.__version__,
    }


def _own_files(path: Path) -> set[str]:
    """The files of a dataset that sdtr wrote, by its consolidated metadata; else none."""
    try:
        metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
        return {*metadata, ".zmetadata"} if "sdtr_version" in metadata[".zattrs"] else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but a dataset that sdtr wrote, with nothing added to it."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    own = _own_files(path)
    if not own:
        raise InputError(f"{path} exists and is not a zarr dataset of sdtr's: choose another name")
    for file in path.rglob("*"):
        name = file.relative_to(path).as_posix()
        chunk = re.fullmatch(r"([^/]+)/\d+(\.\d+)*", name)
        if not file.is_dir() and (f"{chunk[1]}/.zarray" if chunk else name) not in own:
            raise InputError(f"{path} holds {name}, which sdtr did not write: choose another name")


def save_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Zarr format 2 is the one whose consolidated metadata and strings read back silently.

    Each variable is one chunk, written even if it is all zeros: few files, and none implied.
    """
    encoding = {
        name: {"chunks": _chunks(variable.shape)} for name, variable in dataset.variables.items()
    }
    with replacing(path) as scratch:
        dataset.drop_encoding().to_zarr(
            scratch, zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
        )


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole variables, split along the longest axis only beyond the codec's size limit."""
    chunks = [max(1, length) for length in shape]
    while np.prod(chunks) > 2**25:
        chunks[int(np.argmax(chunks))] = -(-max(chunks) // 2)
    return tuple(chunks)


def open_dataset(path: Path) -> xr.Dataset:
    dataset: xr.Dataset = xr.open_zarr(path, chunks=None).load()
    return dataset
