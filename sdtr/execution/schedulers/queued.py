"""Workers as jobs of a batch system."""

import logging
import os
from typing import Any

from distributed import Scheduler, SpecCluster

from sdtr.execution.schedulers.credentials import PrivateFolder, security_from
from sdtr.execution.schedulers.jobs import Jobs
from sdtr.execution.schedulers.roster import Roster
from sdtr.execution.schedulers.scripts import IN_A_JOB
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.execution.schedulers.worker_setup import LOOPBACK_PORT


def scheduler_options(settings: ClusterSettings) -> dict[str, Any]:
    given = settings.passed_on.get("scheduler_options", {})
    # scheduler_interface is the login node's, and a run that is a job has left that node.
    own = None if IN_A_JOB in os.environ else settings.scheduler_interface
    place = {} if "host" in given else {"interface": own or settings.interface}
    return {"dashboard": False, "dashboard_address": LOOPBACK_PORT, **place, **given}


class QueuedWorkers:
    def __init__(self, settings: ClusterSettings, folder: PrivateFolder) -> None:
        security = security_from(folder.certificates)
        options = scheduler_options(settings) | {"protocol": "tls://", "security": security}
        self.cluster: Any = SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        scheduler: Any = self.cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        roster = Roster(self.cluster)
        try:
            self._jobs = Jobs(settings, folder, address, roster.loads, unanswered=roster.unanswered)
        except BaseException:
            self.cluster.close(timeout=10)
            raise

    def supply(self, slots: int) -> None:
        self._jobs.supply(slots)

    def close(self) -> None:
        try:
            self._jobs.close()
        finally:
            self.cluster.close(timeout=10)
