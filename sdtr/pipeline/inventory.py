"""Status, verification and garbage collection of the results folder."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdtr.errors import StoreError
from sdtr.pipeline.layout import FIGURES, MANIFESTS, PROGRESS, STORE, dataset_path
from sdtr.pipeline.locks import is_running
from sdtr.pipeline.manifests import load_manifest, manifest_names, pending_keys, pending_names
from sdtr.store.batches import Batch, DamagedBatchError, Store, cover
from sdtr.store.files import leftovers


def _batches() -> Iterator[list[Batch]]:
    store = Store(STORE)
    return (store.batches(key) for key in store.ensembles())


def size_of(path: Path) -> int:
    total = 0
    for file in [path] if path.is_file() else path.rglob("*"):
        with suppress(FileNotFoundError):
            total += file.stat().st_size if file.is_file() else 0
    return total


def status() -> dict[str, Any]:
    running, progress = is_running(), None
    with suppress(OSError, ValueError):
        progress = json.loads(PROGRESS.read_text()) if running else None
    counts = {"ensembles": 0, "batches": 0, "realizations": 0}
    for batches in filter(None, _batches()):
        held, _ = cover(batches, max(batch.stop for batch in batches))
        counts["ensembles"] += 1
        counts["batches"] += len(batches)
        counts["realizations"] += sum(batch.stop - batch.start for batch in held)
    return {
        "running": running,
        "progress": progress,
        **counts,
        "bytes": size_of(STORE),
        "datasets": [name for name in manifest_names() if dataset_path(name).exists()],
        "figures": sorted(path.stem for path in FIGURES.glob("*.png")),
    }


def damaged_batches() -> Iterator[DamagedBatchError]:
    for batches in _batches():
        for batch in batches:
            try:
                batch.verified_content()
            except DamagedBatchError as damage:
                yield damage


def problems() -> Iterator[str]:
    yield from map(str, damaged_batches())
    for name in filter(lambda name: dataset_path(name).exists(), manifest_names()):
        if manifest := load_manifest(name):
            yield from manifest.damaged_files()
            yield from (f"{path} is missing" for path in manifest.missing_batches())
        else:
            yield f"{MANIFESTS / name}.json is damaged"


def unreferenced() -> list[Path]:
    """Ensembles that no dataset here, finished or begun, was made from; and leftovers.

    Where a user has put a file or a link among the batches, only sdtr's own files are listed.
    """
    used, begun = pending_keys(), pending_names()
    for name in manifest_names():
        # Snakemake removes a dataset when its job starts; its batches are still wanted.
        if not dataset_path(name).exists() and name not in begun:
            continue
        manifest = load_manifest(name)
        if manifest is None:
            raise StoreError(f"{MANIFESTS / name}.json is damaged: `sdtr run` must repair it first")
        used |= {batch.split("/")[0] for batch in manifest.batches}
    garbage = []
    store = Store(STORE)
    for key in store.ensembles():
        folder = STORE / key
        if folder.is_symlink() or not folder.is_dir():
            continue
        batches = [] if key in used else [batch.path for batch in store.batches(key)]
        own = [p for p in batches + leftovers(folder) if p.is_file() and not p.is_symlink()]
        is_all = key not in used and set(own) == set(folder.iterdir())
        garbage += [folder] if is_all else own
    return garbage
