"""Settings, wrappers around commands, and a jobqueue.yaml, for the tests of batch systems."""

import os
from contextlib import contextmanager
from pathlib import Path

import dask
import yaml

from sdtr.execution.clusters.settings import ClusterSettings
from sdtr.schema import plain_errors

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}


def cluster(kind, **keys):
    with plain_errors():
        return ClusterSettings(kind=kind, **keys)


def install_command(monkeypatch, name, body):
    """Put a shell script first on the PATH."""
    folder = Path("bin").absolute()
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(f"#!/bin/bash\n{body}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


@contextmanager
def jobqueue_yaml(slurm_block):
    """As if Dask had found this file when it was imported."""
    path = Path("jobqueue.yaml").absolute()
    path.write_text(yaml.safe_dump({"jobqueue": {"slurm": slurm_block}}))
    dask.config.paths.append(str(path))
    try:
        with dask.config.set({f"jobqueue.slurm.{key}": item for key, item in slurm_block.items()}):
            yield
    finally:
        dask.config.paths.remove(str(path))
