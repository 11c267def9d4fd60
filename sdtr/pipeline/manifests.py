"""For each dataset: what it was made from, and the checksums of its files."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from sdtr.pipeline.layout import MANIFESTS, STORE, dataset_path
from sdtr.store.files import write_errors, write_text
from sdtr.store.outputs import checksum


def checksums(folder: Path) -> dict[str, str]:
    files = (p for p in folder.rglob("*") if p.is_file() and p.name != ".snakemake_timestamp")
    return {path.relative_to(folder).as_posix(): checksum(path) for path in sorted(files)}


@dataclass(frozen=True)
class Manifest:
    name: str
    fingerprint: str
    files: dict[str, str]
    batches: dict[str, float]  # CPU seconds, by name within the store
    simulated: int  # realizations that the job which wrote this had to compute

    def save(self) -> None:
        write_text(MANIFESTS / f"{self.name}.json", json.dumps(asdict(self), indent=1))
        _pending_file(self.name).unlink(missing_ok=True)

    def damaged_files(self) -> list[str]:
        folder = dataset_path(self.name)
        found = checksums(folder)
        return [
            f"{folder / name} is {'damaged (wrong checksum)' if name in found else 'missing'}"
            for name, checksum in self.files.items()
            if found.get(name) != checksum
        ]

    def missing_batches(self) -> list[Path]:
        return [STORE / name for name in self.batches if not (STORE / name).exists()]


def load_manifest(name: str) -> Manifest | None:
    """None if it is absent or unreadable; the dataset is then assembled again."""
    try:
        return Manifest(**json.loads((MANIFESTS / f"{name}.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def _names(suffix: str) -> list[str]:
    paths = sorted(MANIFESTS.rglob(f"*{suffix}"))
    return [path.relative_to(MANIFESTS).as_posix().removesuffix(suffix) for path in paths]


def manifest_names() -> list[str]:
    return _names(".json")


def pending_names() -> list[str]:
    return _names(".pending")


def _pending_file(name: str) -> Path:
    return MANIFESTS / f"{name}.pending"


def note_pending(name: str, key: str) -> None:
    """Claim an ensemble for a dataset that is not finished, so that gc leaves it alone."""
    path = _pending_file(name)
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            print(key, file=file)


def pending_keys() -> set[str]:
    return {key for path in MANIFESTS.rglob("*.pending") for key in path.read_text().split()}
