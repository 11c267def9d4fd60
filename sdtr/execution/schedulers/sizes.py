"""The cores, memory and time that a job asks for in the user's own directives.

They are rewritten and not dropped, since only the user knows the site's names for them.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_KEYS = ("resource_spec", "job_extra_directives")  # in the order of the script


def _edited(value: Any, edit: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        lines = _edited(_lines(value), edit)
        return dict(line.split(" = ", 1) for line in lines)
    if isinstance(value, list):
        return [line for line in map(edit, _lines(value)) if line.strip()]
    return edit(str(value))


def _lines(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{key} = {setting}" for key, setting in value.items()]
    return [str(line) for line in (value if isinstance(value, list) else [value])]


@dataclass(frozen=True)
class Sizes:
    """How one batch system spells amounts of memory, as regular expressions."""

    time: str  # matches what stands before a time limit
    shrinking: dict[str, str]  # replacements that leave one core and {megabytes}

    @property
    def _limit(self) -> str:
        return rf"(?P<name>{self.time})(?P<limit>[^\s,\"']+)"

    def time_in(self, options: dict[str, Any]) -> str | None:
        """Return the last time limit that the directives name."""
        lines = (line for key in _KEYS for line in _lines(options.get(key, [])))
        limits = [match["limit"] for line in lines for match in re.finditer(self._limit, line)]
        return limits[-1] if limits else None

    def shrunk(self, options: dict[str, Any], megabytes: int, time: str | None) -> dict[str, Any]:
        """Return the options for a job of one core, with this memory and perhaps this time."""

        def edit(line: str) -> str:
            for pattern, replacement in self.shrinking.items():
                line = re.sub(pattern, replacement.format(megabytes=megabytes), line)
            return re.sub(self._limit, rf"\g<name>{time}", line) if time else line

        return options | {key: _edited(options[key], edit) for key in _KEYS if key in options}
