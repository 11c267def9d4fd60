"""The results folder, which lies in the current directory."""

from pathlib import Path

RESULTS = Path("results")
STORE = RESULTS / "store"
FIGURES = RESULTS / "figures"
LOGS = RESULTS / "logs"
MANIFESTS = RESULTS / "manifests"
STAMPS = RESULTS / ".stamps"
RUN_FOLDER = RESULTS / ".run"
PROGRESS = RUN_FOLDER / "progress.json"
LIMITS = RUN_FOLDER / "limits.json"
RUN_PID = RUN_FOLDER / "pid"
JOB_FAILURES = RUN_FOLDER / "job-failures"
SWEEP_PREFIX = "sweeps/"


def dataset_path(name: str) -> Path:
    """A name is that of a study, or SWEEP_PREFIX and that of a sweep."""
    return RESULTS / f"{name}.zarr"
