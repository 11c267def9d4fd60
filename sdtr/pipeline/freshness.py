"""Decide what must be made again, and tell Snakemake through the age of a stamp file.

Snakemake's own triggers miss damaged files, and are lost with its .snakemake folder.
"""

import uuid
from pathlib import Path

from sdtr.execution.progress import say
from sdtr.pipeline.layout import RESULTS, STAMPS, dataset_path
from sdtr.pipeline.manifests import load_manifest
from sdtr.pipeline.recipes import Analysing, Measuring, Showing, Step
from sdtr.store.files import write_text

_MOST_NAMED = 10


def stamp_path(step: Step) -> Path:
    return STAMPS / f"{step.outputs[0].relative_to(RESULTS)}.txt"


def is_fresh(step: Measuring | Analysing) -> bool:
    """Whether the dataset is whole and matches the config, the code and the store."""
    fingerprint, manifest = step.fingerprint, load_manifest(step.name)
    if not dataset_path(step.name).exists() or not manifest or manifest.fingerprint != fingerprint:
        return False
    problems = manifest.damaged_files()
    problems += [f"{path} is missing" for path in manifest.missing_batches()]
    for problem in problems[:_MOST_NAMED]:
        say(f"{problem}: {step.name} must be made again")
    if len(problems) > _MOST_NAMED:
        say(f"and {len(problems) - _MOST_NAMED:,} more files: `sdtr verify` names them all")
    return not problems


def renew_stamp(step: Step) -> None:
    """If the step's own settings or code have changed, or its dataset is damaged."""
    path = stamp_path(step)
    if isinstance(step, Showing):
        if not path.exists() or path.read_bytes() != step.fingerprint.encode():
            write_text(path, step.fingerprint)
    elif not is_fresh(step) or not path.exists():
        write_text(path, uuid.uuid4().hex)


def _changed_at(path: Path) -> float:
    """As Snakemake sees it, which keeps the time of a folder in a file."""
    marker = path / ".snakemake_timestamp"
    return (marker if marker.exists() else path).stat().st_mtime


def is_outdated(step: Step) -> bool:
    """Whether an output is missing, or older than the stamp or an input."""
    try:
        newest = max(map(_changed_at, (stamp_path(step), *step.inputs)))
        return newest > min(map(_changed_at, step.outputs))
    except OSError:
        return True
