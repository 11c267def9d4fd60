"""Load and call a user's function, so that each failure names the user's file and line."""

import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from sdtr.errors import FunctionError, InputError, why_unreadable
from sdtr.model import Model
from sdtr.schema import to_path, unknown_key_message


def _failure(error: BaseException, file: str, line: int, doing: str) -> FunctionError:
    """Describe an error by the last line of the user's file that it passed through."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
    ]
    text = str(error)
    if frames:
        line = frames[-1].lineno or line
    elif isinstance(error, SyntaxError):
        line, text = error.lineno or line, error.msg
    return FunctionError(f"{file}, line {line}: {doing} raised {type(error).__name__}: {text}")


@dataclass(frozen=True)
class UserFunction:
    function: Callable[..., Any]
    name: str
    file: str
    line: int
    source_hash: str = ""

    @classmethod
    def of(
        cls, function: Callable[..., Any], name: str = "", source_hash: str = ""
    ) -> "UserFunction":
        inner = inspect.unwrap(function.func if isinstance(function, partial) else function)
        code = getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)
        file, line = (code.co_filename, code.co_firstlineno) if code else ("<unknown>", 1)
        name = name or getattr(inner, "__name__", type(inner).__name__)
        return cls(function, name, file, line, source_hash)

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def reference(self) -> str:
        return f"{Path(self.file).name}:{self.name}"

    @property
    def keywords(self) -> list[str]:
        """Return the names of the function's settings, which follow the curves and the model."""
        return list(inspect.signature(self.function).parameters)[2:]

    def check(self, keywords: Mapping[str, Any]) -> None:
        """Refuse, before any work, a call that the function's signature does not allow."""
        signature = inspect.signature(self.function)
        try:
            signature.bind(None, None, **keywords)
        except TypeError as error:
            cause = f"{error}: it is called as {self.name}(curves, model, **settings)"
            unknown = [key for key in keywords if key not in signature.parameters]
            if unknown and self.keywords:
                cause = unknown_key_message(unknown[0], self.keywords, "setting")
            raise InputError(f"{self.place}: {self.name}: {cause}") from None

    def call(self, curves: xr.Dataset, model: Model, keywords: Mapping[str, Any]) -> Any:
        try:
            return self.function(curves, model, **keywords)
        except (Exception, SystemExit) as error:
            raise _failure(error, self.file, self.line, self.name) from error


def is_reference(text: object) -> bool:
    """Say whether the name of an analysis points into a file, as FILE:NAME does."""
    return isinstance(text, str) and (":" in text or text.endswith(".py"))


def split_reference(reference: str) -> tuple[str, str]:
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not file.lower().endswith(".py") or not name.isidentifier():
        raise InputError(
            f"{reference!r} does not name a function in a file: write it as in extra.py:burden"
        )
    return file, name


def _importable_name(path: Path) -> str | None:
    """Let Python find a user's file, as the processes that it starts must, and return its name.

    The folder goes last on the path, so that it hides no library.
    """
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    if loaded := sys.modules.get(path.stem):
        origin = getattr(loaded, "__file__", None)
    else:
        origin = path.stem.isidentifier() and getattr(find_spec(path.stem), "origin", None)
    return path.stem if origin == str(path) and path.stem != "__main__" else None


@cache
def _module(path: Path, source: bytes) -> ModuleType:
    """Run a file from its bytes. Python's cache of compiled files would trust the clock."""
    unique = f"sdtr_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = ModuleType(_importable_name(path) or unique)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise _failure(error, str(path), 1, "loading the file") from error
    return module


def load_function(reference: str) -> UserFunction:
    """Run the file that FILE:NAME names, and no other, and return its function."""
    file, name = split_reference(reference)
    path = to_path(file).absolute()
    try:
        source = path.read_bytes().replace(b"\r\n", b"\n")
    except OSError as error:
        raise InputError(f"cannot read {path}: {why_unreadable(path, error)}") from None
    names = vars(_module(path, source))
    if not callable(names.get(name)):
        functions = [key for key, item in names.items() if inspect.isfunction(item)]
        cause = (
            unknown_key_message(name, functions, "function") if functions else "it has no function"
        )
        raise InputError(f"{path}: {cause}")
    return UserFunction.of(names[name], name, hashlib.sha256(source).hexdigest())
