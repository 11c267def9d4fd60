"""Build the help of public names from the fields that they take, so that it cannot go stale."""

import inspect
import textwrap
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic.fields import FieldInfo

Documented = TypeVar("Documented")
_WIDTH = 88


def default_text(default: Any) -> str:
    """Return a default as a config would spell it. A list is given by its ends."""
    if isinstance(default, tuple):
        return f"{default[0]:g} to {default[-1]:g}" if default else "none"
    if isinstance(default, float):
        return f"{default:g}"
    return str(default).lower()


def numpy_entry(heading: str, meaning: str) -> str:
    """Return one parameter's entry in a docstring of NumPy's style."""
    return f"{heading}\n{textwrap.indent(textwrap.fill(meaning, _WIDTH), '    ')}"


def numpy_entries(fields: Mapping[str, FieldInfo]) -> str:
    return "\n".join(
        numpy_entry(f"{name} : default {default_text(field.default)}", field.description or "")
        for name, field in fields.items()
    )


def fill_docstring(documented: Documented, **parts: str) -> Documented:
    """Put each part where the docstring has its name in braces."""
    text = inspect.cleandoc(documented.__doc__ or "")  # python -OO keeps no docstrings
    for name, part in parts.items():
        text = text.replace(f"{{{name}}}", part)
    documented.__doc__ = text
    return documented
