"""The cells of a table that is given as a CSV file, a DataFrame or a list of mappings."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sdtr.errors import InputError, why_unreadable
from sdtr.tables.delimited import Cells

if TYPE_CHECKING:
    import pandas as pd

Value = TypeVar("Value")


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    import pandas as pd

    return pd.isna(cell) is True


def numbered(header: Iterable[Any], rows: list[list[Any]]) -> Cells:
    return Cells(list(map(str, header)), rows, [f"row {i + 1}" for i in range(len(rows))])


def from_frame(frame: "pd.DataFrame") -> Cells:
    """Return the cells of a frame. Its index is a column if it has a name or holds text."""
    import pandas as pd

    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
        named = frame.index.names if any(frame.index.names) else ["label"] * frame.index.nlevels
        if not set(named) <= set(frame.columns):
            frame = frame.rename_axis(named).reset_index(allow_duplicates=True)
    return numbered(frame.columns, frame.astype(object).to_numpy().tolist())


def from_mappings(mappings: Sequence[Mapping[Any, Any]]) -> Cells:
    header = list(dict.fromkeys(key for each in mappings for key in each))
    return numbered(header, [[each.get(key) for key in header] for each in mappings])


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Say in an error which file was being read."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {why_unreadable(path, error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_cell(read: Callable[[Any], Value], cell: Any, place: str, heading: str) -> Value:
    """Return the value of a cell that must be filled. An error names its row and column."""
    try:
        if is_empty(cell):
            raise ValueError("the value is missing: fill it in")
        return read(cell)
    except ValueError as error:
        raise InputError(f"{place}, column {heading}: {error}") from None
