"""The results folder, which lies in the current directory."""

import re
from pathlib import Path

RESULTS = Path("results")
STORE = RESULTS / "store"
FIGURES = RESULTS / "figures"
LOGS = RESULTS / "logs"
MANIFESTS = RESULTS / "manifests"
STAMPS = RESULTS / ".stamps"
RUN_FOLDER = RESULTS / ".run"
PROGRESS = RUN_FOLDER / "progress.json"
RUN_CONFIG = RUN_FOLDER / "config.json"
RUN_PID = RUN_FOLDER / "pid"
JOB_FAILURES = RUN_FOLDER / "job-failures"
SWEEP_PREFIX = "sweeps/"


def sweep_dataset(sweep: str) -> str:
    """A sweep's name as a dataset's. What Snakemake would expand in a path is percent-encoded."""
    return SWEEP_PREFIX + re.sub(r"[<>{}*?\[\]%]", lambda found: f"%{ord(found[0]):02X}", sweep)


def dataset_path(name: str) -> Path:
    return RESULTS / f"{name}.zarr"
