"""Read a YAML file as people save it, and refuse what is ambiguous."""

import itertools
import re
from pathlib import Path
from typing import Any

import yaml

from sdtr.errors import InputError, why_unreadable
from sdtr.text import read_text

MAX_BYTES = 10**7
_MAX_VALUES = 10**6
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA_FIX = "write a decimal point, or a space after the comma if these are two values"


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
