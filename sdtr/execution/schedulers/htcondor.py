"""HTCondor."""

import re
from pathlib import Path
from typing import Any, ClassVar

from dask_jobqueue.htcondor import HTCondorJob

from sdtr.execution.schedulers.refusals import CommandError
from sdtr.execution.schedulers.sizes import Sizes
from sdtr.execution.schedulers.system import BatchSystem
from sdtr.execution.schedulers.walltime import seconds_in

_NEEDED_VARIABLES = (
    "getenv=PATH,HOME,USER,LANG,LC_*,LD_LIBRARY_PATH,PYTHON*,VIRTUAL_ENV,CONDA_*,"
    "CONDOR_CONFIG,DASK_*,NUMBA_*,XDG_*"
)


def _as_one_line(script: str) -> str:
    """Return a command with which bash runs the script, and in which HTCondor finds no macro."""
    escaped = re.sub(r"""[$'"\\\x00-\x1f]""", lambda found: rf"\x{ord(found[0]):02x}", script)
    return "eval $'" + escaped.replace(r"\x0a", r"\n") + "'"


class HTCondor(BatchSystem):
    job_class = HTCondorJob
    announcement = r"submitted to cluster (\d+)"
    defaults: ClassVar[dict[str, Any]] = {"disk": "1GB"}
    pass_environment: ClassVar[list[str]] = ["getenv=True"]
    logs = ("worker-{id}.0.err",)
    short_times = ((1,),)
    sizes = Sizes(
        time=r"^(?i:(\+|MY\.)(Max|Request)Runtime|allowed_(execute|job)_duration) = ",
        shrinking={
            r"(?i)^(request_?cpus = ).*": r"\g<1>1",
            r"(?i)^(request_?memory = ).*": r"\g<1>{megabytes}",
        },
    )

    @classmethod
    def parameters(cls) -> set[str]:
        return super().parameters() | {"walltime"}

    @classmethod
    def clock(cls, seconds: int) -> str:
        return str(seconds)

    @classmethod
    def translated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Turn the walltime into an expression on which HTCondor removes the job."""
        if "walltime" not in options:
            return options
        if (seconds := seconds_in(options["walltime"])) is None:
            raise ValueError("walltime: write hours:minutes:seconds, such as 02:00:00")
        limit = {"periodic_remove": f"JobStatus == 2 && time() - EnteredCurrentStatus > {seconds}"}
        others = {key: value for key, value in options.items() if key != "walltime"}
        return others | {"job_extra_directives": limit | options.get("job_extra_directives", {})}

    @classmethod
    def new_job(cls, options: dict[str, Any], command: str | None = None) -> Any:
        """Make a job whose prologue bash runs as written.

        dask-jobqueue would join it to the command with semicolons, for /bin/sh.
        """
        job = super().new_job(options, command)
        prologue = job._job_script_prologue
        command = command or job._command_template.removeprefix("; ".join([*prologue, ""]))
        # $(DOLLAR) is HTCondor's own way to write the sign.
        lines = [line.replace("$(DOLLAR)", "$") for line in prologue]
        job._command_template = _as_one_line("\n".join([*lines, command]))
        job.executable = "/bin/bash"
        job.job_header_dict = {"transfer_executable": False} | job.job_header_dict
        return job

    def hand_in(self, job: Any, script: Path, flags: list[str]) -> str:
        """Submit a job.

        If the pool forbids passing on the whole environment, name what is needed.
        """
        try:
            return super().hand_in(job, script, flags)
        except CommandError as error:
            if not flags or "getenv" not in str(error).lower():
                raise
            return super().hand_in(job, script, [_NEEDED_VARIABLES])
