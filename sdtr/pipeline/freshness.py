"""Decide what must be made again, and tell Snakemake through the age of a stamp file.

Snakemake's own triggers miss damaged files, and are lost with its .snakemake folder.
"""

import uuid
from pathlib import Path

from sdtr.execution.progress import say
from sdtr.pipeline.layout import STAMPS, dataset_path
from sdtr.pipeline.manifests import load_manifest
from sdtr.pipeline.recipes import Recipe
from sdtr.store.files import write_text

_MOST_NAMED = 10


def stamp_path(name: str) -> Path:
    return STAMPS / f"{name}.txt"


def stamp(name: str, content: str) -> None:
    """Renew a stamp if its content has changed."""
    path = stamp_path(name)
    if not path.exists() or path.read_bytes() != content.encode():
        write_text(path, content)


def is_fresh(recipe: Recipe) -> bool:
    """Whether the dataset is whole and matches the config, the code and the store."""
    manifest = load_manifest(recipe.name)
    if (
        not dataset_path(recipe.name).exists()
        or manifest is None
        or manifest.fingerprint != recipe.fingerprint
    ):
        return False
    problems = manifest.damaged_files() + [
        f"{path} is missing" for path in manifest.missing_batches()
    ]
    for problem in problems[:_MOST_NAMED]:
        say(f"{problem}: {recipe.name} must be made again")
    if len(problems) > _MOST_NAMED:
        say(f"and {len(problems) - _MOST_NAMED:,} more files: `sdtr verify` names them all")
    return not problems


def stamp_dataset(recipe: Recipe) -> None:
    if not stamp_path(recipe.name).exists() or not is_fresh(recipe):
        stamp(recipe.name, uuid.uuid4().hex)
