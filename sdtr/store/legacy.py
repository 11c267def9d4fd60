"""Read what earlier releases kept beside or inside an output in place of its record."""

import json
import re
from contextlib import suppress
from pathlib import Path

from sdtr.store import zarr_folder
from sdtr.store.files import followed
from sdtr.store.records import Record, checksum

LEDGER = ".sdtr-written"
_CURVES = ("survival", "n_transformed", "n_removed", "r2", "removed_profile")
_ENSEMBLE_VARIABLES = {
    *(name + suffix for name in _CURVES for suffix in ("", "_se")),
    *("lifetime", "size", "radius_of_gyration", "active", "reached_boundary"),
    *("t", "realization", "distance"),
}


def ledger_records(folder: Path) -> dict[Path, Record]:
    """Return the plain files in a folder's ledger, whose lines hold a checksum and a name."""
    written: dict[str, list[str]] = {}
    with suppress(FileNotFoundError, NotADirectoryError):
        for line in (folder / LEDGER).read_text("ascii", "replace").splitlines():
            with suppress(ValueError):
                written.setdefault(str(json.loads(line[65:])), []).append(line[:64])
    return {
        folder / name: Record(checksums={"": sums[-1]}, earlier=sums[:-1])
        for name, sums in written.items()
        if "/" not in name
    }


def ledger_record(path: Path) -> Record | None:
    return ledger_records(followed(path).parent).get(followed(path))


def sealed_record(folder: Path) -> Record | None:
    """Return the record of a dataset that carries its checksums in its index."""
    seal = zarr_folder.index_of(folder).get(zarr_folder.MARK)
    return Record(checksums=seal) if seal and isinstance(seal, dict) else None


def first_ensemble_record(folder: Path) -> Record | None:
    """Return the record of an ensemble of the first release, known by its boolean flags."""
    metadata = zarr_folder.index_of(folder).get("metadata", {})
    arrays = {key.split("/")[0] for key in metadata if "/" in key}
    attributes = metadata.get(".zattrs", {})
    if (
        "sdtr_version" not in attributes
        or not isinstance(attributes.get("per_realization"), bool)
        or not {*_CURVES[:4]} <= arrays <= _ENSEMBLE_VARIABLES
    ):
        return None
    chunks = (path for name in arrays for path in (folder / name).glob("[0-9]*"))
    names = [
        *metadata,
        *(f"{p.parent.name}/{p.name}" for p in chunks if re.fullmatch(r"[\d.]+", p.name)),
    ]
    return Record(checksums={n: checksum(folder / n) for n in names if (folder / n).is_file()})
