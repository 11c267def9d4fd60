"""Grid Engine."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, ClassVar

from dask_jobqueue.sge import SGEJob

from sdtr.execution.clusters.batch_system import (
    HOUR,
    MINUTE,
    BatchSystem,
    CommandError,
    Listed,
    Sizes,
)

_STATES = {"qw": "waiting", "hqw": "held", "r": "running", "t": "running"}


class GridEngine(BatchSystem):
    job_class = SGEJob
    announcement = r"^Your job (\d+) \("
    account_key = "project"
    pass_environment: ClassVar[list[str]] = ["-V"]
    logs = ("*.[oe]{id}",)
    short_times = ((1,), (HOUR, MINUTE, 1))
    sizes = Sizes(
        time=r"\b[hs]_rt=",
        shrinking={
            r"(?<!\S)(-pe +\S+|-binding( +(env|pe|set))?) +\S+": "",
            # Without a unit, a small number is a switch, as in highmem=1.
            r"\b((?!mem_total)\w*(mem|ram_)\w*|\w+_rss|[hs]_data|virtual_free|vf|mf|mfree)="
            r"([\d.]+[KMGTkmgt]|\d{7,})\b": r"\1={megabytes}M",
            r"\b(excl(usive)?)=\w+": r"\1=false",
        },
    )

    @classmethod
    def new_job(cls, options: dict[str, Any], command: str | None = None) -> Any:
        """Make a job that names its shell, since most queues pass over the script's first line."""
        job = super().new_job(options, command)
        if not re.search(r"\s-S\s", job.job_header) and "-S" not in job.job_directives_skip:
            shell = re.sub(r"^#!\s*(\S*/env\s+)?", "", job.shebang).partition(" ")[0]
            job.job_header += f"\n#$ -S {Path('/bin', shell)}"
        return job

    def states(self, ids: Collection[str]) -> dict[str, Listed]:
        if not ids:
            return {}
        printed = self.run(["qstat", "-xml"])
        listed = re.findall(r"<JB_job_number>(\d+)<.*?<state>(\w+)<", printed, re.DOTALL)
        # A job in the state E could not be started, and stays in the queue for ever.
        found = {
            job_id: Listed(_STATES.get(state, state), has_ended="E" in state)
            for job_id, state in listed
        }
        # An .sge_qstat file may filter the list, so a job that is missing is asked for by its id.
        return found | {job_id: self._state(job_id) for job_id in ids if job_id not in found}

    def _state(self, job_id: str) -> Listed:
        try:
            self.run(["qstat", "-j", job_id])
        except CommandError as error:
            if "do not exist" not in str(error):
                raise
            return Listed("gone", has_ended=True)
        return Listed("not listed", has_ended=False)
