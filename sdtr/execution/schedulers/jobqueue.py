"""Workers as jobs of a batch system, through dask-jobqueue.

Jobs are submitted and cancelled here rather than by `scale` or `adapt`, which only log
a rejected submission and do not replace a job that is lost before its worker connects.
"""

import inspect
import itertools
import logging
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask_jobqueue
from distributed import Security

from sdtr.errors import ClusterError
from sdtr.execution.progress import say
from sdtr.execution.schedulers import worker_setup
from sdtr.execution.schedulers.local import LOOPBACK_PORT
from sdtr.execution.schedulers.rendezvous import security_from
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.schema import unknown_key_message

_CLUSTERS = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "sge": dask_jobqueue.SGECluster,
    "lsf": dask_jobqueue.LSFCluster,
    "htcondor": dask_jobqueue.HTCondorCluster,
}
# Relative to where the run starts, which is where the jobs start: directives cannot be quoted.
LOG_FOLDER = "results/logs/jobs"
_SECONDS_BETWEEN_QUERIES = 5.0
_IDLE_SECONDS = 120.0
_MOST_FAILED_STARTS = 3


def _parameters(kind: str) -> set[str]:
    classes = _CLUSTERS[kind].job_cls, dask_jobqueue.core.Job
    names = {name for cls in classes for name in inspect.signature(cls.__init__).parameters}
    return {name for name in names if "kwargs" not in name} - {"self", "scheduler"}


def check_options(settings: ClusterSettings) -> None:
    known = _parameters(settings.kind) | {"scheduler_options"}
    for key in settings.model_extra or {}:
        if key not in known:
            raise ValueError(
                unknown_key_message(key, sorted(known | set(ClusterSettings.model_fields)))
            )
    for key in ("queue", "account", "walltime"):
        if key in settings.model_fields_set and _option_name(settings.kind, key) not in known:
            raise ValueError(f"{settings.kind} has no {key!r}: use job_extra_directives")
    if {"security", "protocol"} & set((settings.model_extra or {}).get("scheduler_options") or ()):
        raise ValueError("scheduler_options: security and protocol are set by sdtr itself")
    try:
        options = _job_options(settings, dict.fromkeys(("ca_file", "cert", "key"), "unused"))
        _CLUSTERS[settings.kind].job_cls(**options | {"log_directory": None})
    except (AttributeError, TypeError, KeyError, ValueError) as error:
        raise ValueError(f"dask-jobqueue cannot use these options: {error}") from None


def _option_name(kind: str, key: str) -> str:
    return "project" if key == "account" and kind in {"sge", "lsf"} else key


def _job_options(settings: ClusterSettings, certificates: dict[str, str]) -> dict[str, Any]:
    """dask-jobqueue joins the worker's command with spaces, so every path is quoted here."""
    given = settings.model_dump(include={"queue", "account", "walltime", "interface", "cores"})
    named = {_option_name(settings.kind, key): value for key, value in given.items() if value}
    options = {key: value for key, value in named.items() if key in _parameters(settings.kind)}
    # One process with a thread for each core: the kernels hold no GIL.
    options |= {"memory": f"{settings.memory}B", "processes": 1, "nanny": False, "job_name": "sdtr"}
    options |= {"death_timeout": 60, "protocol": "tls://"}
    options |= {"disk": "1GB"} if settings.kind == "htcondor" else {}
    options |= {"use_stdin": True} if settings.kind == "lsf" else {}
    options |= settings.model_extra or {}
    options.pop("scheduler_options", None)
    options["python"] = options.get("python") or shlex.quote(sys.executable)
    options["security"] = security_from(
        {part: shlex.quote(path) for part, path in certificates.items()}
    )
    own_arguments = ["--no-dashboard", "--dashboard-address", LOOPBACK_PORT, "--memory-limit", "0"]
    own_arguments += ["--preload", worker_setup.__name__]
    options["worker_extra_args"] = own_arguments + options.get("worker_extra_args", [])
    return options


def _new_job(
    settings: ClusterSettings, certificates: dict[str, str], address: str, name: str
) -> Any:
    options = {"log_directory": LOG_FOLDER} | _job_options(settings, certificates)
    return _CLUSTERS[settings.kind].job_cls(address, name=name, **options)


def job_script(settings: ClusterSettings, certificates: dict[str, str]) -> str:
    return str(_new_job(settings, certificates, "tls://SCHEDULER:PORT", "sdtr-0").job_script())


@dataclass
class _Submitted:
    job: Any
    has_connected: bool = False
    reason: str = ""


class QueuedWorkers:
    """Keeps `jobs` jobs in the queue while there is demand."""

    def __init__(
        self, settings: ClusterSettings, security: Security, certificates: dict[str, str]
    ) -> None:
        self._settings, self._certificates = settings, certificates
        given = (settings.model_extra or {}).get("scheduler_options") or {}
        interface = settings.scheduler_interface or settings.interface
        scheduler = {"dashboard": False, "dashboard_address": LOOPBACK_PORT}
        scheduler |= given if "host" in given else {"interface": interface} | given
        options = _job_options(settings, certificates) | {"security": security}
        self.cluster: Any = _CLUSTERS[settings.kind](
            scheduler_options=scheduler, silence_logs=logging.CRITICAL, **options
        )
        self._jobs: dict[str, _Submitted] = {}
        self._names = (f"sdtr-{number}" for number in itertools.count())
        self._failed_starts = 0
        self._queried_at = self._wanted_at = self._served_at = time.monotonic()

    def supply(self, slots: int) -> None:
        now, wanted = time.monotonic(), slots > 0
        workers = [str(worker.name) for worker in list(self.cluster.scheduler.workers.values())]
        connected = {"-".join(name.split("-")[:2]) for name in workers}
        for name, submitted in list(self._jobs.items()):
            if name in connected:
                submitted.has_connected, self._failed_starts = True, 0
            elif submitted.has_connected:
                say(f"job {submitted.job.job_id} has ended; its tasks go to other workers")
                self._cancel(name)
        if connected or not wanted:
            self._served_at = now
        if not wanted:
            if now > self._wanted_at + _IDLE_SECONDS:
                self._cancel_all()
            return
        self._wanted_at = now
        is_overdue = now > self._served_at + self._settings.deadline
        if is_overdue or now > self._queried_at + _SECONDS_BETWEEN_QUERIES:
            self._queried_at = now
            self._follow_waiting_jobs()
        if is_overdue:
            reasons = ", ".join(sorted({job.reason for job in self._jobs.values() if job.reason}))
            raise ClusterError(
                f"no worker connected within cluster.deadline, {self._settings.deadline:g} s"
                + (f"; the queue says: {reasons}" if reasons else f"; see {LOG_FOLDER}")
            )
        if len(self._jobs) < self._settings.jobs:
            self._submit()

    def _submit(self) -> None:
        name, scheduler = next(self._names), self.cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        job = _new_job(self._settings, self._certificates, address, name)
        self._jobs[name] = _Submitted(job)
        try:
            self.cluster.sync(job.start)
        except (RuntimeError, OSError, ValueError) as error:
            words = str(error).rpartition("stderr:")[2].strip()
            raise ClusterError(f"{job.submit_command.split()[0]} failed: {words}") from None
        say(f"submitted job {job.job_id}")

    def _follow_waiting_jobs(self) -> None:
        """Show why jobs wait, and replace those that ended unheard. Only Slurm is asked."""
        waiting = {name: job for name, job in self._jobs.items() if not job.has_connected}
        queue = _slurm_queue() if waiting and self._settings.kind == "slurm" else None
        for name, submitted in waiting.items() if queue is not None else ():
            reason = (queue or {}).get(submitted.job.job_id)
            if reason is None:
                self._cancel(name)
                self._failed_starts += 1
                if self._failed_starts >= _MOST_FAILED_STARTS * self._settings.jobs:
                    raise ClusterError(
                        f"jobs end before their workers connect. {_last_words(submitted.job)}"
                    )
            elif reason != submitted.reason:
                submitted.reason = reason
                say(f"job {submitted.job.job_id} is {reason}")

    def _cancel(self, name: str) -> None:
        self.cluster.sync(self._jobs.pop(name).job.close)

    def _cancel_all(self) -> None:
        for name in list(self._jobs):
            self._cancel(name)

    def close(self) -> None:
        self._cancel_all()
        self.cluster.close(timeout=10)


def _slurm_queue() -> dict[str, str] | None:
    """State and reason by job id, or None if Slurm does not answer."""
    command = ["squeue", "--me", "--noheader", "--format=%i %T (%r)"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return dict(line.partition(" ")[::2] for line in answer.stdout.splitlines())


def _last_words(job: Any) -> str:
    for log in Path(job.log_directory or LOG_FOLDER).glob(f"*-{job.job_id}.err"):
        if lines := log.read_text(errors="replace").strip().splitlines():
            return f"{log} ends with: {lines[-1]}"
    return f"See {job.log_directory}."
