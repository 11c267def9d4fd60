"""IBM Spectrum LSF."""

import math
import shlex
from pathlib import Path
from typing import Any

from dask_jobqueue.lsf import LSFJob

from sdtr.execution.clusters.batch_system import HOUR, MINUTE, BatchSystem, Sizes


class LSF(BatchSystem):
    job_class = LSFJob
    announcement = r"^Job <(\d+)> is submitted"
    account_key = "project"
    ignored_variables = ("BSUB_QUIET", "BSUB_STDERR")  # these hide the announcement
    logs = ("*-{id}.err",)
    short_times = ((MINUTE,), (HOUR, MINUTE))
    sizes = Sizes(
        time=r"(?<!\S)-W +",
        shrinking={
            r"((?<!\S)-n +|\bptile=)\d+(,\d+)?": r"\g<1>1",
            r"((?<!\S)-M +|\bmem=)\d[\w.]*": r"\g<1>{megabytes}MB",
            r"(?<!\S)-x(?!\S)": "",
        },
    )

    @classmethod
    def clock(cls, seconds: int) -> str:
        """Write a time in hours and minutes, as LSF counts it."""
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))

    def run_submit_command(self, job: Any, script: Path, flags: list[str]) -> str:
        if not job.use_stdin:
            return super().run_submit_command(job, script, flags)
        return self.run([*shlex.split(job.submit_command), *flags], script.read_bytes())
