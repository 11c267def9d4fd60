"""Why a job's worker never came to work, mostly from the job's log."""

import re
from contextlib import suppress
from pathlib import Path

from sdtr.execution.delivery import unreachable_worker


def _text(log: Path | None) -> str:
    with suppress(OSError):
        return log.read_text(encoding="utf-8", errors="replace") if log else ""
    return ""


def unreachable(log: Path | None) -> str | None:
    """Return what to tell the user, if the worker started but could not reach the scheduler."""
    text = _text(log)
    tried = re.search(r"Waiting to connect to:\s+(\S+)", text)
    if not tried or "Registered to:" in text:
        return None
    return (
        f"workers cannot reach the scheduler at {tried[1]}. Set cluster.scheduler_interface to a "
        "network interface of this machine that the compute nodes can reach, and "
        "cluster.interface to theirs; behind a firewall, set `port` or `contact_address` in "
        f"cluster.scheduler_options, or use `sdtr submit`. See {log}"
    )


def unanswered(address: str) -> str:
    """Return what to tell the user, if a worker has joined but cannot be reached."""
    return (
        f"{unreachable_worker(address)}. Set cluster.interface to a network interface of the "
        "compute nodes that this machine can reach; behind a firewall, give an open "
        "--worker-port in cluster.worker_extra_args, or use `sdtr submit`"
    )


def last_error_in(log: Path | None) -> str | None:
    lines = [line for line in _text(log).splitlines() if line.strip() and " - INFO - " not in line]
    if not lines:
        return None
    # Dask wraps whatever went wrong in a second exception, which says only that it did.
    errors = [line for line in lines if re.match(r"[\w.]+Error: (?!\w+ failed to start)", line)]
    words = errors[-1] if errors and "failed to start" in lines[-1] else lines[-1]
    if "network interface" in words:
        words += ". Set cluster.interface to one of them"
    return f"{log} ends with: {words}"
