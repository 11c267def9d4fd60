"""The settings of the analyses, as the help of `analyse` and the manual's table list them.

`python -m sdtr.api.settings_help docs/analyses.md` writes the table into that page.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

from sdtr.analysis.notation import listed
from sdtr.analysis.registry import ANALYSES
from sdtr.docstrings import default_text, numpy_entry
from sdtr.measure.survey import placement_type

_HEADER = "| Analysis | Setting | Default | Kind | Meaning |\n| --- | --- | --- | --- | --- |\n"


class Setting(NamedTuple):
    name: str
    default: str
    kind: str  # "places" or "fits"
    meaning: str


def _analyses_by_setting() -> dict[Setting, list[str]]:
    """Return every setting with the analyses that have it. The most widely shared come first."""
    found: dict[Setting, list[str]] = {}
    for name, analysis in ANALYSES.items():
        for kind, block in (("places", placement_type(name)), ("fits", analysis.settings)):
            for key, field in block.model_fields.items():
                setting = Setting(key, default_text(field.default), kind, field.description or "")
                found.setdefault(setting, []).append(name)
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def help_entries() -> str:
    entries = []
    for setting, names in _analyses_by_setting().items():
        scope = "all" if len(names) == len(ANALYSES) else listed(names)
        heading = f"{setting.name} : default {setting.default}; {setting.kind} for {scope}"
        entries.append(numpy_entry(heading, setting.meaning))
    return "\n".join(entries)


def with_table(page: str) -> str:
    """Return the manual's page with its table of settings written anew."""
    table = _HEADER
    for (name, default, kind, meaning), names in _analyses_by_setting().items():
        scope = "all" if len(names) == len(ANALYSES) else ", ".join(f"`{each}`" for each in names)
        table += f"| {scope} | `{name}` | {default} | {kind} | {meaning} |\n"
    before, after = re.split(re.escape(_HEADER) + r"(?:\|.*\n)*", page)
    return before + table + after


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_table(path.read_text(encoding="utf-8")), encoding="utf-8")
