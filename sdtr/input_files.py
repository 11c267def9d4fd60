"""Read tables and YAML as people save them, and refuse what is ambiguous."""

import codecs
import csv
import io
import itertools
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import yaml

from sdtr.errors import InputError, why_unreadable

if TYPE_CHECKING:
    import pandas as pd

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"""^((?:"[^"]*"|'[^']*'|[^#]|(?<=\S)#)*+)#.*""")

_MOST_BYTES = 10**8
_LINES_TO_SEARCH = 100
# On a tie the first wins. So a single column, which no delimiter splits, may have decimal commas.
_DELIMITERS = ";,\t| "
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+−]?\d*\.\d+([eE][-+]?\d+)?")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")

Value = TypeVar("Value")

MAX_BYTES = 10**7
_MAX_VALUES = 10**6
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA_FIX = "write a decimal point, or a space after the comma if these are two values"


def _from_code_page(line: str, number: int, path: Path) -> str:
    """Read a line that is not UTF-8 as Windows-1252, and say so unless only a comment differs."""
    read = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), line)
    meant = len(_COMMENT.sub(r"\1", line, count=1))
    if _STRAY.search(line[:meant].replace("\udca0", " ")):
        # Other alphabets give runs of such bytes, or ones that Windows-1252 lacks.
        if re.search(_STRAY.pattern + "{3}", line[:meant]) or "\ufffd" in read[:meant]:
            raise InputError(f"line {number} is not UTF-8 or Windows-1252: save the file as UTF-8")
        print(f"{path}: line {number} is read as Windows-1252: {read.strip()}", file=sys.stderr)
    return read if read.isprintable() else read[:meant]


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"this is not whole {encoding} text: save it as UTF-8") from None
    lines = enumerate(re.split(r"\r\n?|\n", text), 1)
    return "\n".join(_from_code_page(s, n, path) if _STRAY.search(s) else s for n, s in lines)


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text, with every line ended by LF."""
    with path.open("rb") as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise InputError(f"the file is above the limit of {most_bytes:,} bytes")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive, and not text: save it as CSV or text")
    return _decode(content, path)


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
        warning = "other numbers have a point" if has_points else "it may separate thousands"
        raise InputError(
            f"{place}, column {table.header[column]}: {row[column]!r} has a comma, but {warning}: "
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


def _tidied(text: str) -> str:
    """Remove what editors and web pages add to the layout. Lines keep their numbers."""
    text = re.sub(r"(?m)[ \t\xa0]+$", "", text)
    text = re.sub(r"(?m)^```\w*$", "", text)
    # Beside spaces the width of a tab would be a guess, and YAML's refusal stands.
    if not re.search(r"(?m)^\t* +[^\s#]", text):
        text = re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs[0]), text)
    text = re.sub(r"(?<=[:,-])[ \t\xa0]+|[ \t\xa0]+(?=#)", lambda gap: " " * len(gap[0]), text)
    return re.sub(r"(?m)^[ \xa0]+", lambda gap: " " * len(gap[0]), text)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        root = yaml.compose(_tidied(read_text(path, MAX_BYTES)), yaml.BaseLoader)
        config = None if root is None else _Builder().build(root, ())
        if not isinstance(config, dict | None):
            raise InputError("expected lines of `key: value`")
    except OSError as error:
        raise InputError(f"cannot read {path}: {why_unreadable(path, error)}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        hint = ": indent with spaces, not tabs" if r"'\t'" in str(error.problem) else ""
        raise InputError(f"{path}: line {line}: {error.problem}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: blocks nest without end") from None
    except (InputError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    return config or {}


def _problem(node: yaml.Node, keys: tuple[str, ...], message: str) -> InputError:
    return InputError(
        f"line {node.start_mark.line + 1}: {'.'.join(keys) or 'top level'}: {message}"
    )


def _is_split_number(left: yaml.Node, right: yaml.Node) -> bool:
    """Say whether two items are digits, a comma and more digits, with no space between."""
    if not (isinstance(left, yaml.ScalarNode) and isinstance(right, yaml.ScalarNode)):
        return False
    touching = (
        right.start_mark.index == left.end_mark.index + 1 and not left.style and not right.style
    )
    return touching and bool(
        re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", f"{left.value},{right.value}")
    )


class _Builder:
    """Python values from YAML nodes. Only whole numbers, booleans and null are typed here;
    the schema reads the rest, as YAML 1.1 takes 1e-3 for text and 01:30:00 for a number."""

    def __init__(self) -> None:
        self._count = itertools.count()

    def build(self, node: yaml.Node, keys: tuple[str, ...]) -> Any:
        if next(self._count) > _MAX_VALUES:
            raise _problem(node, keys, f"the file holds more than {_MAX_VALUES:,} values")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        if isinstance(node, yaml.SequenceNode):
            if "irradiated_sites" not in keys:
                _check_commas(node, keys)
            return [self.build(item, keys) for item in node.value]
        if getattr(node, "style", None):
            return node.value
        if re.fullmatch("[“‘][^“‘]*[”’]", node.value) and "description" not in keys:
            return node.value[1:-1]  # a word processor has curled the quotes
        if re.fullmatch(r"0|-?[1-9]\d{0,30}", node.value):
            return int(node.value)
        # No schema reads the settings of a user's own function, which stand under FILE:NAME.
        if "analyses" in keys and ":" in "".join(keys) and _DECIMAL.fullmatch(node.value):
            return float(node.value)
        return _WORDS.get(node.value.lower(), node.value)

    def _mapping(self, node: yaml.MappingNode, keys: tuple[str, ...]) -> dict[str, Any]:
        for (key, value), (following, _) in itertools.pairwise(node.value):
            if _is_split_number(value, following):
                message = f"{value.value},{following.value} has a decimal comma: write a point"
                raise _problem(value, (*keys, str(key.value)), message)
        built: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _problem(key, keys, "a key must be a name")
            if key.value in built:
                raise _problem(key, (*keys, key.value), "this key is given twice: keep one")
            built[key.value] = self.build(value, (*keys, key.value))
        inherited = built.pop("<<", {})
        for parent in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(parent, dict):
                raise _problem(node, keys, "<< must name a block of keys")
            built = parent | built
        return built


def _check_commas(node: yaml.SequenceNode, keys: tuple[str, ...]) -> None:
    """Refuse what may be a decimal comma, as in [0,02] or [1,5]. [1,2,5] is three values."""
    pairs = list(itertools.pairwise(node.value))
    split = [(left, right) for left, right in pairs if _is_split_number(left, right)]
    if not split:
        return
    texts = [str(item.value) for item in node.value]
    all_tight = all(right.start_mark.index == left.end_mark.index + 1 for left, right in pairs)
    has_leading_zero = any(re.match(r"0\d", text) for text in texts)
    if len(texts) == 2 or not all_tight or has_leading_zero or len(set(texts)) < len(texts):
        left, right = split[0]
        raise _problem(
            node, keys, f"{left.value},{right.value} looks like a decimal comma: {_COMMA_FIX}"
        )
