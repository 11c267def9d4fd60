"""Slurm. A job that was sent to another cluster has the id `number;cluster`, as in --parsable."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob

from sdtr.execution.schedulers.system import BatchSystem, CommandError, Listed

_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}


def _listed(state: str, reason: str, script: Path | None = None) -> Listed:
    return Listed(state if reason == "None" else f"{state} ({reason})", state in _ENDED, script)


def _by_cluster(ids: Iterable[str]) -> dict[str, list[str]]:
    numbers: dict[str, list[str]] = {}
    for number, _, cluster in (job_id.partition(";") for job_id in ids):
        numbers.setdefault(cluster, []).append(number)
    return numbers


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


class Slurm(BatchSystem):
    job_class = SLURMJob
    announcement = r"^Submitted batch job (\d+(?:;\S+)?)"
    # The first two filter what is listed or cancelled; the third makes sbatch wait for the end.
    ignored_variables = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT")
    logs = "*-{id}.err"

    def hand_in(self, job: Any, script: Path, flags: list[str]) -> str:
        return super().hand_in(job, script, flags).replace(" on cluster ", ";")

    def states(self, ids: Collection[str]) -> dict[str, Listed]:
        found = {}
        query = ["--me", "--all", "--states=all", "--noheader", "--format=%i|%T|%r|%o"]
        for cluster in _by_cluster(ids) or [""]:
            printed = self.run(["squeue", *_on(cluster), *query])
            for number, state, reason, script in re.findall(
                r"^(\d+)\|(\w+)\|(.*?)\|(.*)$", printed, re.MULTILINE
            ):
                found[f"{number};{cluster}".rstrip(";")] = _listed(state, reason, Path(script))
        # A site's wrapper may filter the list, so a job that is missing is asked for by its id.
        return found | {job_id: self._state(job_id) for job_id in ids if job_id not in found}

    def _state(self, job_id: str) -> Listed:
        number, _, cluster = job_id.partition(";")
        try:
            printed = self.run(["scontrol", *_on(cluster), "--all", "show", "job", number])
        except CommandError as error:
            if "Invalid job id" not in str(error):
                raise
            return Listed("gone", has_ended=True)
        match = re.search(r"JobState=(\w+) Reason=(\S+)", printed)
        return _listed(match[1], match[2]) if match else Listed("not listed", has_ended=False)

    def cancel_commands(self, job: Any, ids: list[str]) -> list[list[str]]:
        return [["scancel", *_on(name), *numbers] for name, numbers in _by_cluster(ids).items()]
