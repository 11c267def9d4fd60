"""What sdtr needs of a batch system. dask-jobqueue writes the scripts, and these classes run them.

Its own way of running them takes the first number printed for the job's id, only logs a
rejection, and does not notice a job that ends before its worker connects.
"""

import inspect
import os
import re
import shlex
import subprocess
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from dask_jobqueue.core import Job

from sdtr.errors import ClusterError
from sdtr.execution.progress import say

_SECONDS_TO_ANSWER = 60
_TRIES_TO_CANCEL = 3
_BUSY = re.compile(
    "timed out|temporar|try again|not responding|is down|failed receiving"
    "|(unable|failed|cannot) (to )?(contact|connect|send)"
    # Limits on the number of jobs, in the words of Slurm, Grid Engine, PBS, LSF and HTCondor.
    "|(max|grp)submit|jobs are allowed|would exceed|maximum number of jobs|job threshold|max_jobs",
    re.IGNORECASE,
)


class CommandError(ClusterError):
    """A command of the batch system failed. The message is in its own words."""

    @property
    def may_pass(self) -> bool:
        return bool(_BUSY.search(str(self)))


@dataclass(frozen=True)
class Listed:
    """A job as the batch system sees it."""

    state: str
    has_ended: bool
    script: Path | None = None


def seconds_in(walltime: str) -> int | None:
    """Of [days-]hours:minutes:seconds. Any other notation is the batch system's own."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", walltime)):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


class BatchSystem:
    job_class: ClassVar[Any]
    announcement: ClassVar[str]  # matches the line that announces a job, and captures its id
    account_key: ClassVar[str] = "account"
    defaults: ClassVar[dict[str, Any]] = {"walltime": "01:00:00"}
    ignored_variables: ClassVar[tuple[str, ...]] = ()  # beginnings of names in the environment
    pass_environment: ClassVar[list[str]] = []  # what makes a job inherit the environment
    logs: ClassVar[str]  # matches the names of the log of the job with this {id}

    @classmethod
    def parameters(cls) -> set[str]:
        signatures = (inspect.signature(job.__init__) for job in (cls.job_class, Job))
        names = {name for signature in signatures for name in signature.parameters}
        return {name for name in names if "kwargs" not in name} - {"self", "scheduler"}

    @classmethod
    def clock(cls, seconds: int) -> str:
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    @classmethod
    def translated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """With the walltime as this system wants it."""
        seconds = seconds_in(options.get("walltime", ""))
        return options if seconds is None else options | {"walltime": cls.clock(seconds)}

    @classmethod
    def set_command(cls, job: Any, command: str) -> None:
        """Let the job run this, and no worker."""
        job._command_template = command

    def run(self, command: list[str], given: bytes = b"") -> str:
        ignored = self.ignored_variables
        try:
            done = subprocess.run(
                command,
                input=given,
                capture_output=True,
                check=False,
                timeout=_SECONDS_TO_ANSWER,
                env={key: text for key, text in os.environ.items() if not key.startswith(ignored)},
                start_new_session=True,  # Ctrl-C must not come between a job and its id
            )
        except subprocess.TimeoutExpired:
            raise CommandError(f"{command[0]} timed out") from None
        except OSError as error:
            raise CommandError(f"cannot run {command[0]}: {error.strerror}") from None
        if done.returncode:
            words = b" ".join((done.stderr + b" " + done.stdout).split()).decode(errors="replace")
            raise CommandError(f"{command[0]} failed: {words or f'status {done.returncode}'}")
        return os.fsdecode(done.stdout)

    def hand_in(self, job: Any, script: Path, flags: list[str]) -> str:
        return self.run([*shlex.split(job.submit_command), *flags, str(script)])

    def submit(self, job: Any, script: Path, flags: Collection[str] = ()) -> str | None:
        """The job's id, or None if what was printed leaves any doubt about it."""
        printed = self.hand_in(job, script, list(flags)).strip()
        announced = re.findall(self.announcement, printed, re.MULTILINE)
        if announced:
            return str(announced[-1])
        return printed if re.fullmatch(r"\d+(;\S+)?", printed) else None

    def states(self, ids: Collection[str]) -> dict[str, Listed]:
        """Of these jobs, and perhaps of others of the user's. Nothing is known of one left out."""
        return {}

    def cancel_commands(self, job: Any, ids: list[str]) -> list[list[str]]:
        return [[*shlex.split(job.cancel_command), *ids]]

    def cancel(self, job: Any, ids: list[str]) -> None:
        for command in self.cancel_commands(job, ids) if ids else ():
            for attempt in range(1, _TRIES_TO_CANCEL + 1):
                try:
                    self.run(command)
                    break
                except CommandError as error:
                    if not error.may_pass:  # as for a job that has ended by itself
                        break
                    if attempt == _TRIES_TO_CANCEL:
                        say(f"{error}. Cancel the jobs yourself: {shlex.join(command)}")
                    else:
                        time.sleep(attempt / 2)
