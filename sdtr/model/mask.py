"""A fixed medium: which sites hold a cell."""

import base64
import hashlib
import json
import os
import zlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from sdtr.schema import Count, Settings, to_path

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Mask(Settings):
    """The content of a mask, so that a model never depends on where a file lies.

    The site (x, y) is the entry [rows // 2 - y, columns // 2 + x], as in a picture.
    Sites beyond the mask are empty, unless it is tiled.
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

    @classmethod
    def of(cls, cells: "NDArray[np.bool_]") -> Self:
        import numpy as np

        rows, columns = cells.shape
        packed = zlib.compress(np.packbits(cells).tobytes())
        return cls(rows=rows, columns=columns, bits=base64.b64encode(packed).decode())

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

    def holds_cell(self, x: int, y: int, is_tiled: bool = False) -> bool:
        row, column = self.rows // 2 - y, self.columns // 2 + x
        if is_tiled:
            row, column = row % self.rows, column % self.columns
        if not (0 <= row < self.rows and 0 <= column < self.columns):
            return False
        byte, bit = divmod(row * self.columns + column, 8)
        return bool(self._packed()[byte] & 0x80 >> bit)


def names_mask_file(source: Any) -> bool:
    """Say whether a mask is given as a path, and not as the text that attributes hold."""
    if isinstance(source, str):
        return not source.startswith('{"rows"')
    return isinstance(source, os.PathLike)


def to_mask(source: Any) -> Any:
    """Read a mask in any of its forms. Its JSON form is left to the schema."""
    if source is None or isinstance(source, Mask | dict):
        return source
    if isinstance(source, str) and not names_mask_file(source):
        return json.loads(source)
    from sdtr.model.mask_reading import cells_in_file, cells_of

    return Mask.of(cells_in_file(to_path(source)) if names_mask_file(source) else cells_of(source))
