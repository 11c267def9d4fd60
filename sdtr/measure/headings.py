"""What the heading of a column of points means."""

import re
import unicodedata

from sdtr.engines.experiment import Measurement
from sdtr.errors import InputError
from sdtr.model import AXES, GEOMETRY, SYMBOLS, Model
from sdtr.schema import unknown_key_message

# Columns that hold labels even if those are numbers.
_LABELS = {"", "label", "name", "id", "point", "index", "row", "run", "sample", "condition"}
_LONGEST_NAME = 60  # characters, as a coordinate's name becomes that of a folder
_NOT_COLUMNS = (*Model.model_fields, *Measurement.model_fields, "seed", "realizations")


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
