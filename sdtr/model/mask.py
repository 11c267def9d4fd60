"""A fixed medium: which sites hold a cell."""

import base64
import hashlib
import io
import json
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from sdtr.errors import why_unreadable
from sdtr.schema import Count, Settings, to_path

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_SIDE = 8192
_MOST_BYTES = 9 * MAX_SIDE**2


class Mask(Settings):
    """The content of a mask, so that a model never depends on where a file lies.

    The site (x, y) is the entry [rows // 2 - y, columns // 2 + x], as in a picture.
    Sites beyond the mask are empty.
    """

    rows: Count
    columns: Count
    bits: str = Field(repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        with suppress(ValueError, zlib.error):
            if len(self._packed()) == (self.rows * self.columns + 7) // 8:
                return self
        raise ValueError(
            "bits does not hold rows x columns sites: give the mask as a file or array"
        )

    def _packed(self) -> bytes:
        return zlib.decompress(base64.b64decode(self.bits))

    def digest(self) -> str:
        return hashlib.sha256(f"{self.rows}x{self.columns}".encode() + self._packed()).hexdigest()

    def cells(self) -> "NDArray[np.uint8]":
        import numpy as np

        flat = np.unpackbits(
            np.frombuffer(self._packed(), np.uint8), count=self.rows * self.columns
        )
        return flat.reshape(self.rows, self.columns)

    def holds_cell(self, x: int, y: int) -> bool:
        row, column = self.rows // 2 - y, self.columns // 2 + x
        if not (0 <= row < self.rows and 0 <= column < self.columns):
            return False
        byte, bit = divmod(row * self.columns + column, 8)
        return bool(self._packed()[byte] & 0x80 >> bit)


def to_mask(source: Any) -> Any:
    """Accept a path to a .npy or image file, or an array, beside a Mask and its JSON form."""
    if source is None or isinstance(source, Mask | dict):
        return source
    if isinstance(source, str) and source.startswith('{"rows"'):
        return json.loads(source)
    import numpy as np

    values = _read(to_path(source)) if isinstance(source, str | os.PathLike) else np.asarray(source)
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"a mask is a two-dimensional array, but this has shape {values.shape}")
    if max(values.shape) > MAX_SIDE:
        raise ValueError(f"a mask has at most {MAX_SIDE} sites a side, not {max(values.shape)}")
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("a mask holds only 0 or black (empty) and 1 or white (cell): threshold it")
    if not values.any():
        raise ValueError("the mask has no cell: mark cells with 1 or white")
    packed = zlib.compress(np.packbits(values.astype(bool)).tobytes())
    rows, columns = values.shape
    return Mask(rows=rows, columns=columns, bits=base64.b64encode(packed).decode())


def _read(path: Path) -> "NDArray[Any]":
    import numpy as np
    from PIL import Image, UnidentifiedImageError

    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except OSError as error:
        raise ValueError(f"cannot read {str(path)!r}: {why_unreadable(path, error)}") from None
    try:
        if content.startswith(np.lib.format.MAGIC_PREFIX):
            return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
        with Image.open(io.BytesIO(content)) as image:
            if image.mode.startswith(("I", "F")):
                levels = np.asarray(image)
                return np.where(levels == 65535, 1, np.where(levels == 255, 1, levels))
            pixels = np.asarray(image.convert("LA"))
    except UnidentifiedImageError:
        raise ValueError(f"cannot read {str(path)!r}: it is no .npy or image file") from None
    except (OSError, ValueError, EOFError, Image.DecompressionBombError) as error:
        raise ValueError(f"cannot read {str(path)!r} as a .npy or image file: {error}") from None
    if (pixels[..., 1] < 255).any():
        raise ValueError(f"{str(path)!r} has transparent pixels: make them black or white")
    grey = pixels[..., 0]
    return np.where(grey == 255, 1, grey)
