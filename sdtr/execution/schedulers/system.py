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

from sdtr.execution.progress import say
from sdtr.execution.schedulers.refusals import CommandError
from sdtr.execution.schedulers.sizes import Sizes
from sdtr.execution.schedulers.walltime import seconds_in

SECONDS_TO_ANSWER = 60
_TRIES_TO_CANCEL = 3


@dataclass(frozen=True)
class Listed:
    """A job as the batch system sees it."""

    state: str
    has_ended: bool
    script: Path | None = None
    can_start: bool = True  # not if it was accepted, but asks for more than it will ever get


class BatchSystem:
    job_class: ClassVar[Any]
    announcement: ClassVar[str]  # matches the line that announces a job, and captures its id
    account_key: ClassVar[str] = "account"
    defaults: ClassVar[dict[str, Any]] = {"walltime": "01:00:00"}
    ignored_variables: ClassVar[tuple[str, ...]] = ()  # beginnings of names in the environment
    pass_environment: ClassVar[list[str]] = []  # what makes a job inherit the environment
    logs: ClassVar[tuple[str, ...]]  # match the log of the job with this {id}, or its {number}
    short_times: ClassVar[tuple[tuple[int, ...], ...]]  # the seconds in the parts of 90 and 1:30
    sizes: ClassVar[Sizes]

    @classmethod
    def parameters(cls) -> set[str]:
        signatures = (inspect.signature(job.__init__) for job in (cls.job_class, Job))
        names = {name for signature in signatures for name in signature.parameters}
        return {name for name in names if "kwargs" not in name} - {"self", "scheduler"}

    @classmethod
    def clock(cls, seconds: int) -> str:
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    @classmethod
    def spelled(cls, walltime: str) -> str:
        """Return the walltime in this system's notation, unless it is in that already."""
        seconds = seconds_in(walltime)
        return walltime if seconds is None else cls.clock(seconds)

    @classmethod
    def translated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Return the options with the walltime as this system wants it."""
        return options | {"walltime": cls.spelled(options["walltime"])}

    @classmethod
    def new_job(cls, options: dict[str, Any], command: str | None = None) -> Any:
        """Return dask-jobqueue's job, which runs a worker unless it is given a command."""
        job = cls.job_class(**options)
        if command:
            job._command_template = command
        return job

    def overruled_variables(self, job: Any) -> set[str]:
        """Return the names in the environment that would win over the job's own directives."""
        return set()

    def run(self, command: list[str], given: bytes = b"", hidden: Collection[str] = ()) -> str:
        environment = {
            name: text
            for name, text in os.environ.items()
            if name not in hidden and not name.startswith(self.ignored_variables)
        }
        try:
            done = subprocess.run(
                command,
                input=given,
                capture_output=True,
                check=False,
                timeout=SECONDS_TO_ANSWER,
                env=environment,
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
        command = [*shlex.split(job.submit_command), *flags, str(script)]
        return self.run(command, b"", self.overruled_variables(job))

    def submit(self, job: Any, script: Path, flags: Collection[str] = ()) -> str | None:
        """Submit a job and return its id, or None if what was printed leaves any doubt about it."""
        printed = self.hand_in(job, script, list(flags)).strip()
        announced = re.findall(self.announcement, printed, re.MULTILINE)
        if announced:
            return str(announced[-1])
        return printed if re.fullmatch(r"\d+(;\S+)?", printed) else None

    def states(self, ids: Collection[str]) -> dict[str, Listed]:
        """Return the states of these jobs, and perhaps of others.

        Nothing is known of one left out.
        """
        return {}

    def cancel_commands(self, job: Any, ids: list[str]) -> list[list[str]]:
        return [[*shlex.split(job.cancel_command), *ids]]

    def cancel(self, job: Any, ids: list[str]) -> None:
        if not ids:
            return
        for command in self.cancel_commands(job, ids):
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
