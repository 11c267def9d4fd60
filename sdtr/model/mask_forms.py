"""The cells of a mask that is given as an array, an image, a labelled array or a file."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from sdtr.errors import InputError, why_unreadable
from sdtr.model.mask_images import shown_levels
from sdtr.model.mask_labels import MAX_SIDE, as_labelled

_MOST_BYTES = 9 * MAX_SIDE**2
_WHITES = (1, 255, 65535)


def cells_of(source: Any) -> NDArray[np.bool_]:
    """Return where the cells are, as a picture that has the origin at its centre."""
    if np.ma.is_masked(source):
        raise InputError("this array has masked entries: say what they hold, as with .filled(0)")
    levels = shown_levels(source) if isinstance(source, Image.Image) else _as_array(source)
    if levels.ndim != 2 or levels.size == 0:
        raise InputError(f"a mask is a two-dimensional array, but this has shape {levels.shape}")
    if max(levels.shape) > MAX_SIDE:
        raise InputError(f"a mask has at most {MAX_SIDE} sites a side, not {max(levels.shape)}")
    cells = levels != 0 if levels.dtype.kind in "biuf" else None
    if cells is not None and not cells.any():
        raise InputError("the mask has no cell: mark cells with 1 or white")
    if cells is None or levels.max().item() not in _WHITES or (levels[cells] != levels.max()).any():
        raise InputError(
            "a mask holds only 0 or black (empty) and one of 1, 255 or white (cell): threshold it"
        )
    return as_labelled(cells, source)


def _as_array(source: Any) -> NDArray[Any]:
    try:
        return np.asarray(source)
    except (TypeError, ValueError):
        kind = type(source).__name__
        raise InputError(f"a mask is a two-dimensional array, but this {kind} is none") from None


def cells_in_file(path: Path) -> NDArray[np.bool_]:
    name = repr(str(path))
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {why_unreadable(path, error)}") from None
    try:
        return cells_of(_opened(content))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except UnidentifiedImageError:
        raise InputError(
            f"cannot read {name}: it is damaged, or it is no .npy or image file"
        ) from None
    except Exception as error:  # the decoders raise errors of many kinds for a damaged file
        raise InputError(f"cannot read {name}, which may be damaged: {error}") from None


def _opened(content: bytes) -> Any:
    if len(content) > _MOST_BYTES:
        raise InputError(f"the file is too large for a mask of {MAX_SIDE} sites a side")
    file = io.BytesIO(content)
    if not content.startswith(np.lib.format.MAGIC_PREFIX):
        Image.open(file).verify()  # decoding alone passes over the checksums of a PNG
        return Image.open(file)
    array = np.load(file, allow_pickle=False)
    if file.read(1):
        raise InputError("the file goes on after its first array: save the mask alone")
    return array
