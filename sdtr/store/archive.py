"""A batch as a zipped zarr group.

The zarr library takes milliseconds for each array, longer than many batches take to simulate,
so the one layout that sdtr needs, a single plain chunk, is written here.
"""

import io
import json
import zipfile
from typing import Any

import numpy as np

from sdtr.engines.tally import Tally


def pack(arrays: Tally, attributes: dict[str, Any]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        archive.writestr("zarr.json", json.dumps(group))
        for name, array in arrays.items():
            archive.writestr(f"{name}/zarr.json", json.dumps(_array_metadata(array)))
            if array.size:
                little_endian = array.astype(array.dtype.newbyteorder("<"), copy=False)
                archive.writestr(_chunk_name(name, array.ndim), little_endian.tobytes())
    return content.getvalue()


def unpack_attributes(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        attributes: dict[str, Any] = json.loads(archive.read("zarr.json"))["attributes"]
    return attributes


def unpack_arrays(content: bytes) -> Tally:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for entry in archive.namelist():
            if entry.endswith("/zarr.json"):
                name, metadata = entry.split("/")[0], json.loads(archive.read(entry))
                shape, dtype = metadata["shape"], np.dtype(metadata["data_type"]).newbyteorder("<")
                chunk = archive.read(_chunk_name(name, len(shape))) if all(shape) else b""
                arrays[name] = np.frombuffer(chunk, dtype).reshape(shape)
    return arrays


def _chunk_name(name: str, dimensions: int) -> str:
    return f"{name}/c" + "/0" * dimensions


def _array_metadata(array: np.ndarray) -> dict[str, Any]:
    chunk_shape = [max(1, length) for length in array.shape]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default"},
        "fill_value": 0,
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
    }
