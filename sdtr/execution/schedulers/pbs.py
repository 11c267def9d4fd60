"""PBS Professional, OpenPBS and Torque."""

from typing import ClassVar

from dask_jobqueue.pbs import PBSJob

from sdtr.execution.schedulers.system import BatchSystem


class PBS(BatchSystem):
    job_class = PBSJob
    announcement = r"^(\d+\.[A-Za-z][\w.-]*)\s*$"  # a number, and the name of the server
    pass_environment: ClassVar[list[str]] = ["-V"]
    logs = "{id}.ER"
