"""Put the same questions to this sdtr and to a release, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
RELEASE = "c2ba772"
Version = subprocess.Popen[str]


@contextmanager
def _started(source: Path) -> Iterator[Version]:
    command = [sys.executable, str(HERE / "one_version.py")]
    environment, pipe = os.environ | {"PYTHONPATH": str(source)}, subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        yield process


@contextmanager
def both_versions() -> Iterator[tuple[Version, Version]]:
    """Yield this version and the release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs a git clone that holds the commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with _started(HERE.parent) as now, _started(Path(folder)) as then:
            yield now, then


def _answer(version: Version, *question: Any) -> Any:
    assert version.stdin
    assert version.stdout
    print(json.dumps(question), file=version.stdin, flush=True)
    return json.loads(version.stdout.readline())


def in_turns(
    versions: Sequence[Version], parameters: dict[str, Any], seeds: Sequence[int], **options: Any
) -> list[list[Any]]:
    """Return each version's answers. They take turns to go first, as the machine drifts."""
    answers: dict[Version, list[Any]] = {each: [] for each in versions}
    for seed in seeds:
        for each in versions if seed % 2 else reversed(versions):
            answers[each].append(_answer(each, parameters, options | {"seed": seed}))
    return list(answers.values())
