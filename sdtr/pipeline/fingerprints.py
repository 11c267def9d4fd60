"""What a file was made from, as one hash, so that a change redoes only what depends on it."""

import hashlib
import json
import re
from functools import cache
from typing import Any

from sdtr.resources import PACKAGE, source_hash

_IMPORT = re.compile(r"^ *from sdtr\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# Where and how work runs changes no result.
_NEUTRAL = ("execution/", "store/", "errors.py", "schema.py", "resources.py", "text.py")


@cache
def _imported_by(file: str) -> set[str]:
    found = set()
    for module, names in _IMPORT.findall((PACKAGE / file).read_text(encoding="utf-8")):
        path = module.replace(".", "/")
        members = (f"{path}/{name}.py" for name in re.findall(r"\w+", names))
        found |= {f"{path}.py", f"{path}/__init__.py", *members}
    return {name for name in found if (PACKAGE / name).is_file() and not name.startswith(_NEUTRAL)}


@cache
def code_hash(*modules: str) -> str:
    """Return a hash of these modules of sdtr, and of all that they import."""
    files = {module.removeprefix("sdtr.").replace(".", "/") + ".py" for module in modules}
    while new := set().union(*map(_imported_by, files)) - files:
        files |= new
    return source_hash(*sorted(files))


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
