"""IBM Spectrum LSF."""

import math
import shlex
from pathlib import Path
from typing import Any

from dask_jobqueue.lsf import LSFJob

from sdtr.execution.schedulers.system import BatchSystem


class LSF(BatchSystem):
    job_class = LSFJob
    announcement = r"^Job <(\d+)> is submitted"
    account_key = "project"
    logs = "*-{id}.err"

    @classmethod
    def clock(cls, seconds: int) -> str:
        """LSF counts hours and minutes."""
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))

    def hand_in(self, job: Any, script: Path, flags: list[str]) -> str:
        if not job.use_stdin:
            return super().hand_in(job, script, flags)
        return self.run([*shlex.split(job.submit_command), *flags], script.read_bytes())
