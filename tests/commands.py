"""The command line in this process, for tests in which a second process would prove no more."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

from sdtr.cli import execute

SIMULATE = ("simulate", "--t-max", "20", "--realizations", "50")


def run(*arguments, status=0):
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        outcome = execute([str(argument) for argument in arguments])
    assert outcome == status, stdout.getvalue() + stderr.getvalue()
    return SimpleNamespace(stdout=stdout.getvalue(), stderr=stderr.getvalue())


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
