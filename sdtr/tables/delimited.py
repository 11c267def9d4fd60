"""Find the header and the rows of a table, as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from sdtr.errors import InputError
from sdtr.text import read_text

_MOST_BYTES = 10**8
_LINES_TO_SEARCH = 100
# On a tie the first wins. So a single column, which no delimiter splits, may have decimal commas.
_DELIMITERS = ";,\t| "
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+−]?\d*\.\d+([eE][-+]?\d+)?")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")


class Cells(NamedTuple):
    """A table as it was given. Each row is as long as the header, and has its place for errors."""

    header: list[str]
    rows: list[list[Any]]
    places: list[str]


class Columns(NamedTuple):
    """The columns of numbers that are looked for, by which the header is known."""

    kind: str  # what one of them is called in a message
    names: tuple[str, ...]
    named: Callable[[str], str | None]  # which of them a heading spells, if any


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Return each row that is not empty, with its number in the file and no empty last cells."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} cannot be read: {error}") from None
    return rows


def _find_header(text: str, wanted: Columns) -> tuple[str, int]:
    """Return the delimiter and the number of the first row that names the most columns.
    Spaces are a last resort, as a title may well have their names among its words."""
    start = "\n".join(text.split("\n", _LINES_TO_SEARCH)[:_LINES_TO_SEARCH])
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        candidates = [
            (-count, number, order)
            for order, delimiter in enumerate(delimiters)
            for number, cells in _rows(start, delimiter)
            if (count := sum(wanted.named(cell) is not None for cell in cells))
        ]
        if candidates:
            _, number, order = min(candidates)
            return delimiters[order], number
    first = next((line.strip() for line in start.split("\n") if line.strip()), "")
    found = f"its first row is {first[:60]!r}" if first else "it is empty"
    names = ", ".join(wanted.names)
    raise InputError(f"no row names a {wanted.kind}, and {found}: head columns with {names}")


def _is_number(cell: str) -> bool:
    return cell.isdigit() or any(form.fullmatch(cell) for form in (_DECIMAL_COMMA, _DECIMAL_POINT))


def _read_decimal_commas(table: Cells, delimiter: str, wanted: Columns) -> None:
    """Turn decimal commas into points, unless one might separate thousands."""
    numeric = [column for column, heading in enumerate(table.header) if wanted.named(heading)]
    cells = [
        (row, place, c)
        for row, place in zip(table.rows, table.places, strict=True)
        for c in numeric
    ]
    commas = [(row, place, c) for row, place, c in cells if _DECIMAL_COMMA.fullmatch(row[c])]
    if not commas:
        return
    has_points = any(_DECIMAL_POINT.fullmatch(row[c]) for row, _, c in cells)
    is_sure = delimiter == ";" and len(table.header) > 1
    is_sure |= any(not _MAYBE_THOUSANDS.fullmatch(row[c]) for row, _, c in commas)
    if has_points or not is_sure:
        row, place, column = commas[0]
        doubt = "other numbers have a point" if has_points else "it may separate thousands"
        raise InputError(
            f"{place}, column {table.header[column]}: {row[column]!r} has a comma, but {doubt}: "
            "write all numbers with a decimal point and no thousands separator"
        )
    for row, _, column in commas:
        row[column] = row[column].replace(",", ".")


def read_cells(path: Path, wanted: Columns) -> Cells:
    text = read_text(path, _MOST_BYTES)
    delimiter, header_number = _find_header(text, wanted)
    rows = _rows(text, delimiter)
    header = next(cells for number, cells in rows if number == header_number)
    if delimiter == " " and header[0] == "#":  # as numpy.savetxt writes it
        header = header[1:]
    table = Cells(header, [], [])
    for number, cells in rows:
        if number < header_number and len(cells) >= len(header) > 1 and all(map(_is_number, cells)):
            raise InputError(f"row {number} holds numbers above the header: move the header up")
        is_comment = cells[0].startswith("#") and not any(map(_is_number, cells[1:]))
        if number <= header_number or is_comment or cells == header:
            continue
        if len(cells) > len(header):
            raise InputError(
                f"row {number} has {len(cells)} cells, but column {len(header) + 1} has no "
                "heading: add one, or write decimal points if these are decimal commas"
            )
        table.rows.append(cells + [""] * (len(header) - len(cells)))
        table.places.append(f"row {number}")
    if table.rows and _SUMMARY.fullmatch(first := table.rows[-1][0]):
        raise InputError(
            f"{table.places[-1]}, column 1: {first!r} looks like a summary, and not a point: "
            "remove the row, or give it another label"
        )
    _read_decimal_commas(table, delimiter, wanted)
    return table
