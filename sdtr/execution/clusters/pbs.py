"""PBS Professional, OpenPBS and Torque."""

import re
import shutil
import subprocess
from functools import cache
from typing import Any, ClassVar

from dask.utils import parse_bytes
from dask_jobqueue.pbs import PBSJob, pbs_format_bytes_ceil

from sdtr.execution.clusters.batch_system import MINUTE, SECONDS_TO_ANSWER, BatchSystem, Sizes


@cache
def _is_torque(qstat: str) -> bool:
    """Tell Torque, which prints "Version: 6.1.3", from PBS, which prints "pbs_version = 23"."""
    try:
        done = subprocess.run(
            [qstat, "--version"], capture_output=True, check=False, timeout=SECONDS_TO_ANSWER
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return bool(re.search(rb"(?im)^version: \d", done.stdout + b"\n" + done.stderr))


class PBS(BatchSystem):
    job_class = PBSJob
    announcement = r"^(\d+\.[A-Za-z][\w.-]*)\s*$"  # a number, and the name of the server
    ignored_variables = ("PBS_DPREFIX",)  # qsub would pass over every #PBS line
    pass_environment: ClassVar[list[str]] = ["-V"]
    logs = ("{id}.ER", "*.e{number}")
    short_times = ((1,), (MINUTE, 1))
    sizes = Sizes(
        time=r"\bwalltime=",
        shrinking={
            r"\b(select|ncpus|mpiprocs|ompthreads|nodes|ppn|procs)=\d+(?![\w.-])": r"\1=1",
            r"\b(p?v?mem)=\d\w*": r"\1={megabytes}mb",
            r"(\bplace=(\w+:)*)excl(host)?\b": r"\1shared",
        },
    )

    @classmethod
    def new_job(cls, options: dict[str, Any], command: str | None = None) -> Any:
        """Make a job. Torque is asked in its own words, as it does not know `select`."""
        if "resource_spec" not in options and _is_torque(shutil.which("qstat") or "qstat"):
            memory = pbs_format_bytes_ceil(parse_bytes(options["memory"])).lower()
            options = options | {"resource_spec": f"nodes=1:ppn={options['cores']},mem={memory}"}
        return super().new_job(options, command)
