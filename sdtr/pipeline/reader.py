"""Read a YAML file as people save it, and refuse what is ambiguous."""

import codecs
import itertools
import re
import sys
from pathlib import Path
from typing import Any

import yaml

from sdtr.errors import InputError, why_unreadable

MAX_BYTES = 10**7
_MAX_VALUES = 10**6
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"""^((?:"[^"]*"|'[^']*'|[^#]|(?<=\S)#)*+)#.*""")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_COMMA_FIX = "write a decimal point, or a space after the comma if these are two values"


def _from_code_page(line: str, number: int, path: Path) -> str:
    """Bytes that are not UTF-8 are in some code page. Which one cannot matter in a comment."""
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


def _tidied(text: str) -> str:
    """Without what editors and web pages add to the layout. Lines keep their numbers."""
    text = re.sub(r"(?m)[ \t\xa0]+$", "", text)
    text = re.sub(r"(?m)^```\w*$", "", text)
    # Beside spaces the width of a tab would be a guess, and YAML's refusal stands.
    if not re.search(r"(?m)^\t* +[^\s#]", text):
        text = re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs[0]), text)
    text = re.sub(r"(?<=[:,-])[ \t\xa0]+|[ \t\xa0]+(?=#)", lambda gap: " " * len(gap[0]), text)
    return re.sub(r"(?m)^[ \xa0]+", lambda gap: " " * len(gap[0]), text)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"the file is above the limit of {MAX_BYTES:,} bytes")
        root = yaml.compose(_tidied(_decode(content, path)), yaml.BaseLoader)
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
    """Digits, a comma and more digits, with no space between."""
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
    """[1,2,5] is three values; [0,02], [1,5] and [0,1, 0,2] may well be decimals."""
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
