"""Read a table of points: a CSV file, a DataFrame or a list of mappings."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainSerializer, PlainValidator

from sdtr.engines.experiment import Measurement
from sdtr.errors import InputError
from sdtr.input_files import (
    Cells,
    Columns,
    from_frame,
    from_mappings,
    is_empty,
    naming_file,
    read_cell,
    read_cells,
)
from sdtr.model import AXES, GEOMETRY, SYMBOLS, Model
from sdtr.schema import to_number, to_path, unknown_key_message, unwrapped

# Columns that hold labels even if those are numbers.
_LABELS = {"", "label", "name", "id", "point", "index", "row", "run", "sample", "condition"}
_LONGEST_NAME = 60  # characters, as a coordinate's name becomes that of a folder
_NOT_COLUMNS = (*Model.model_fields, *Measurement.model_fields, "seed", "realizations")
_FORMS = "give a CSV file, a list of mappings such as [{mu: 0.5, w: 0.3}], or a DataFrame"


def _folded(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


_SPELLINGS = {
    _folded(spelling): name
    for name, spelling in [*zip(AXES, AXES, strict=True), *SYMBOLS.items(), ("decay", "lambda")]
}


def parameter_named(heading: str) -> str | None:
    """Return the parameter that a heading spells, in any letter case or as its symbol."""
    if re.search(r"[^\w\s#'\"$\\{}-]", heading):  # such as a unit, or a delimiter
        return None
    return _SPELLINGS.get(_folded(heading))


def label_name(heading: str, holds_numbers: bool) -> str:
    """Return the coordinate for a column that is no parameter, unless it looks meant as one."""
    folded = _folded(re.sub(r"^Unnamed: \d+$", "", heading))  # as pandas names an empty heading
    if folded in map(_folded, _NOT_COLUMNS) and (holds_numbers or folded not in GEOMETRY):
        raise InputError(f"column {heading!r} cannot differ between rows: set it for the sweep")
    if holds_numbers and folded not in _LABELS:
        unknown = unknown_key_message(heading, AXES, "column")
        raise InputError(f"{unknown} (a column of numbered labels can be headed `label`)")
    if folded in ("", "point"):
        return "label"
    return re.sub(r"\W+", "_", heading.strip())[:_LONGEST_NAME]


_PARAMETERS = Columns("parameter", AXES, parameter_named)


@dataclass(frozen=True)
class Rows:
    """A table of points, as columns of equal length in the order in which they were given."""

    parameters: dict[str, list[float]]
    labels: dict[str, list[str]]
    places: list[str] = field(compare=False)  # where each row was given, for messages

    def __len__(self) -> int:
        return len(self.places)

    def values_at(self, row: int) -> dict[str, float]:
        return {name: column[row] for name, column in self.parameters.items()}

    def without(self, parameter: str) -> "Rows":
        kept = {name: column for name, column in self.parameters.items() if name != parameter}
        return Rows(kept, self.labels, self.places)

    def as_mappings(self) -> list[dict[str, Any]]:
        columns: dict[str, list[Any]] = {**self.labels, **self.parameters}
        return [{name: each[row] for name, each in columns.items()} for row in range(len(self))]


def is_number(cell: Any) -> bool:
    """Say whether a value is a number, also if it is text with a decimal comma."""
    try:
        to_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except ValueError:
        return False
    return True


def _label(cell: Any) -> str:
    """Return a cell as one line, without the control characters that datasets and fonts lack."""
    return "" if is_empty(cell) else re.sub(r"[\x00-\x1f\x7f]+", " ", str(cell)).strip()


def _rows_of(table: Cells, source: str = "") -> Rows:
    kept = [i for i, row in enumerate(table.rows) if not all(map(is_empty, row))]
    if not kept:
        raise InputError("there is no row: give at least one point")
    rows = Rows({}, {}, [source + table.places[i] for i in kept])
    for position, heading in enumerate(table.header):
        cells = {table.places[i]: unwrapped(table.rows[i][position]) for i in kept}
        parameter, holds_numbers = parameter_named(heading), any(map(is_number, cells.values()))
        if parameter in GEOMETRY and not holds_numbers:  # such as the name of a culture's medium
            parameter = None
        if not parameter and all(map(is_empty, cells.values())):
            continue
        name = parameter or label_name(heading, holds_numbers)
        is_index = not position and all(str(cell).isdigit() for cell in cells.values())
        if not heading and not is_index and holds_numbers:
            raise InputError(f"column {position + 1} holds numbers, but has no heading: add one")
        if parameter in rows.parameters:
            raise InputError(f"column {heading}: two columns give {parameter}: keep one")
        if parameter:
            rows.parameters[name] = [
                read_cell(to_number, cell, at, heading) for at, cell in cells.items()
            ]
        else:
            name = f"{name}_{position + 1}" if name in rows.labels else name
            rows.labels[name] = list(map(_label, cells.values()))
    if not rows.parameters:
        raise InputError("no column is a parameter of the model: add one, such as mu or w")
    return rows


def _from_mappings(given: Any) -> Cells:
    mappings: list[Any] = list(given) if isinstance(given, Iterable) else [None]
    if isinstance(given, Mapping) or not all(isinstance(each, Mapping) for each in mappings):
        raise InputError(_FORMS)
    return from_mappings(mappings)


def to_rows(given: Any) -> Rows | None:
    if given is None or isinstance(given, Rows):
        return given
    if isinstance(given, pd.DataFrame):
        return _rows_of(from_frame(given))
    if not isinstance(given, str | os.PathLike):
        return _rows_of(_from_mappings(given))
    path = to_path(given)
    with naming_file(path):
        return _rows_of(read_cells(path, _PARAMETERS), f"{path.name}, ")


def read_points(given: Any, key: str = "points") -> Rows | None:
    """Return the rows that a setting gives. An error names the setting's key."""
    try:
        return to_rows(given)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


Points = Annotated[
    Rows | None, PlainValidator(to_rows), PlainSerializer(lambda rows: rows and rows.as_mappings())
]
