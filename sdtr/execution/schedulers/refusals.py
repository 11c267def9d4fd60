"""A failed command of a batch system, and whether its words leave hope for another try."""

import re

from sdtr.errors import ClusterError

_BUSY = re.compile(
    "timed out|temporar(ily|y failure)|try again|not responding|is down|failed receiving"
    "|queue full|standby mode|zero bytes were|connection (failure|refused)"
    "|(unable|failed|cannot) (to )?(contact|connect|send)"
    # Limits on the number of jobs, in the words of Slurm, Grid Engine, PBS, LSF and HTCondor.
    "|(max|grp)submit|jobs are allowed|would exceed|maximum number of jobs|job threshold|max_jobs",
    re.IGNORECASE,
)
_WRONG_JOB = re.compile(
    "invalid (partition|account|qos|feature|generic resource)|unrecognized option"
    "|can ?not be satisfied|configuration is not available|time limit is invalid"
    r"|max\w+perjob|unknown (queue|resource)|no such queue|no suitable queues"
    "|violates queue|exceeds queue resource",
    re.IGNORECASE,
)


class CommandError(ClusterError):
    """A command of the batch system failed. The message is in its own words."""

    @property
    def is_permanent(self) -> bool:
        """Say whether the job itself is at fault, whatever a site's banner adds."""
        return bool(_WRONG_JOB.search(str(self)))

    @property
    def may_pass(self) -> bool:
        """Say whether the system is only busy. Words that are not known are neither."""
        return bool(_BUSY.search(str(self))) and not self.is_permanent
