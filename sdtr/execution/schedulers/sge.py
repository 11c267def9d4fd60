"""Grid Engine."""

import re
from collections.abc import Collection
from typing import ClassVar

from dask_jobqueue.sge import SGEJob

from sdtr.execution.schedulers.system import BatchSystem, CommandError, Listed

_STATES = {"qw": "waiting", "hqw": "held", "r": "running", "t": "running"}


class GridEngine(BatchSystem):
    job_class = SGEJob
    announcement = r"^Your job (\d+) \("
    account_key = "project"
    pass_environment: ClassVar[list[str]] = ["-V"]
    logs = "*.[oe]{id}"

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
