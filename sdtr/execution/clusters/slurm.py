"""Slurm. A job that was sent to another cluster has the id `number;cluster`, as in --parsable."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob

from sdtr.execution.clusters.batch_system import MINUTE, BatchSystem, CommandError, Listed, Sizes

_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
# By default Slurm accepts a job that is beyond a limit, and leaves it pending for ever.
_HOPELESS = re.compile(r"PartitionTimeLimit|DependencyNeverSatisfied|Max\w+PerJob")
# The variable of --some-option is SBATCH_SOME_OPTION. These options have further ones.
_VARIABLES = {
    "-A": "ACCOUNT",
    "-C": "CONSTRAINT",
    "-e": "ERROR",
    "-G": "GPUS",
    "-i": "INPUT",
    "-J": "JOB_NAME",
    "-m": "DISTRIBUTION",
    "-o": "OUTPUT",
    "-p": "PARTITION",
    "-q": "QOS",
    "-S": "CORE_SPEC",
    "--requeue": "NO_REQUEUE",
    "--no-requeue": "REQUEUE",
    "--switches": "REQ_SWITCH",
    **dict.fromkeys(("-M", "--cluster"), "CLUSTERS"),
    **dict.fromkeys(("-t", "--time"), "TIMELIMIT"),
    **dict.fromkeys(("-s", "--oversubscribe"), "EXCLUSIVE"),
    **dict.fromkeys(("--mem", "--mem-per-cpu"), "MEM_PER_NODE MEM_PER_CPU MEM_PER_GPU"),
}


def _listed(state: str, reason: str, script: Path | None = None) -> Listed:
    words = state if reason == "None" else f"{state} ({reason})"
    is_hopeless = state == "PENDING" and _HOPELESS.search(reason)
    return Listed(words, state in _ENDED, script, can_start=not is_hopeless)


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
    # These filter what is listed or cancelled, make sbatch wait for the end, or multiply the job.
    ignored_variables = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY_INX")
    logs = ("*-{id}.err",)
    short_times = ((MINUTE,), (MINUTE, 1))
    sizes = Sizes(
        time=r"(?<!\S)(-t *|--time[= ] *)",
        shrinking={
            r"(?<!\S)(-[cnN] *|--(cpus-per-task|ntasks[\w-]*|nodes|mincpus)[= ] *)\d[\d-]*": (
                r"\g<1>1"
            ),
            r"(?<!\S)(--mem(-per-cpu)?[= ] *)\d\w*": r"\g<1>{megabytes}M",
            r"(?<!\S)(--exclusive(?!\S)|--time-min[= ] *\S+)": "",
        },
    )

    def overruled_variables(self, job: Any) -> set[str]:
        """Return the variables of sbatch that would overrule the job's own options.

        The others stay, as sites use them for such defaults as the account.
        """
        names = set()
        for option in re.findall(r"(?<=\s)(--[\w-]+|-\w)", job.job_header):
            names |= {option[2:].upper().replace("-", "_"), *_VARIABLES.get(option, "").split()}
        twins = {f"SLURM_{name}" for name in names & {"CLUSTERS", "HINT"}}
        return {f"SBATCH_{name}" for name in names} | twins

    def run_submit_command(self, job: Any, script: Path, flags: list[str]) -> str:
        return super().run_submit_command(job, script, flags).replace(" on cluster ", ";")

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
