"""The results folder, which lies in the current directory."""

import re
from pathlib import Path

RESULTS = Path("results")
STORE = RESULTS / "store"
RAW = RESULTS / "raw"
FIGURES = RESULTS / "figures"
LOGS = RESULTS / "logs"
MANIFESTS = RESULTS / "manifests"
STAMPS = RESULTS / ".stamps"
RUN_FOLDER = RESULTS / ".run"
PROGRESS = RUN_FOLDER / "progress.json"
SWEEP_PREFIX = "sweeps/"
RAW_PREFIX = "raw/"
ANALYSES_PREFIX = "analyses/"


def _file_name(sweep: str) -> str:
    """What Snakemake would expand in a path is percent-encoded."""
    return re.sub(r"[<>{}*?\[\]%]", lambda found: f"%{ord(found[0]):02X}", sweep)


def sweep_dataset(sweep: str) -> str:
    return SWEEP_PREFIX + _file_name(sweep)


def sweep_folder(sweep: str) -> str:
    """Of its estimates, figures and report."""
    return ANALYSES_PREFIX + _file_name(sweep)


def dataset_path(name: str) -> Path:
    return RESULTS / f"{name}.zarr"


def picture_files(name: str) -> list[Path]:
    return [RESULTS / f"{name}.{suffix}" for suffix in ("png", "pdf", "csv")]
