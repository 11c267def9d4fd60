"""HTCondor."""

from typing import Any, ClassVar

from dask_jobqueue.htcondor import HTCondorJob

from sdtr.execution.schedulers.system import BatchSystem, seconds_in


class HTCondor(BatchSystem):
    job_class = HTCondorJob
    announcement = r"submitted to cluster (\d+)"
    defaults: ClassVar[dict[str, Any]] = {"disk": "1GB"}
    pass_environment: ClassVar[list[str]] = ["getenv=True"]
    logs = "worker-{id}.0.err"

    @classmethod
    def parameters(cls) -> set[str]:
        return super().parameters() | {"walltime"}

    @classmethod
    def translated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """HTCondor has no walltime, but removes a job when an expression becomes true."""
        if "walltime" not in options:
            return options
        if (seconds := seconds_in(options["walltime"])) is None:
            raise ValueError("walltime: write hours:minutes:seconds, such as 02:00:00")
        limit = {"periodic_remove": f"JobStatus == 2 && time() - EnteredCurrentStatus > {seconds}"}
        others = {key: value for key, value in options.items() if key != "walltime"}
        return others | {"job_extra_directives": limit | options.get("job_extra_directives", {})}

    @classmethod
    def set_command(cls, job: Any, command: str) -> None:
        """Here the prologue is a part of the command."""
        super().set_command(job, "; ".join([*job._job_script_prologue, command]))
