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
    assert status in (None, outcome), stdout.getvalue() + stderr.getvalue()
    return SimpleNamespace(status=outcome, stdout=stdout.getvalue(), stderr=stderr.getvalue())


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def make(*targets, status=0):
    """`sdtr run` with no helper process, as the tests' own process is not safe to fork."""
    return run("run", "--workers", "1", *targets, status=status)
