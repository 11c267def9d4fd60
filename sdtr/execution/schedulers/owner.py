"""The run's side of its cluster: start the scheduler, supply workers on demand, clean up."""

import threading
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from sdtr.errors import ClusterError
from sdtr.execution.schedulers.rendezvous import Rendezvous, security_from
from sdtr.execution.schedulers.settings import ClusterSettings

if TYPE_CHECKING:
    from sdtr.execution.schedulers.jobqueue import QueuedWorkers
    from sdtr.execution.schedulers.local import LocalWorkers

_DASK_CONFIG: dict[str, Any] = {
    # Nothing is served over plain HTTP, where no certificate is asked for.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Losing a worker to the walltime is routine, and says nothing against its task.
    "distributed.scheduler.allowed-failures": 10,
    # Tasks wait at the scheduler until a thread is free, so none queues behind a long one.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.worker.profile.enabled": False,
}


class SharedCluster:
    def __init__(self, settings: ClusterSettings, rendezvous: Rendezvous) -> None:
        self._settings, self._rendezvous = settings, rendezvous
        self._stopping, self._cleanup = threading.Event(), ExitStack()

    def start(self) -> None:
        settings, rendezvous = self._settings, self._rendezvous
        rendezvous.create()
        self._cleanup.callback(rendezvous.remove)
        if settings.address:
            rendezvous.announce(settings.address, dict(settings.tls) if settings.tls else None)
            return
        import dask
        import distributed  # noqa: F401  (loads its defaults, which the next line overrides)

        self._cleanup.enter_context(dask.config.set(_DASK_CONFIG))
        rendezvous.write_new_certificates()
        try:
            workers = self._new_workers()
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(f"the Dask scheduler did not start: {error}") from None
        self._cleanup.callback(workers.close)
        rendezvous.announce(workers.cluster.scheduler_address, rendezvous.certificates())
        supervisor = threading.Thread(target=self._supervise, args=[workers], daemon=True)
        supervisor.start()
        self._cleanup.callback(supervisor.join)
        self._cleanup.callback(self._stopping.set)

    def _new_workers(self) -> "LocalWorkers | QueuedWorkers":
        certificates = self._rendezvous.certificates()
        security = security_from(certificates)
        if self._settings.kind == "local":
            from sdtr.execution.schedulers.local import LocalWorkers

            return LocalWorkers(self._settings, security, str(self._rendezvous.folder))
        from sdtr.execution.schedulers.jobqueue import QueuedWorkers

        return QueuedWorkers(self._settings, security, certificates)

    def _supervise(self, workers: "LocalWorkers | QueuedWorkers") -> None:
        try:
            while not self._stopping.wait(0.1):
                workers.supply(self._rendezvous.workers_are_wanted())
        except Exception as error:  # whatever it is, the rule that waits must hear of it
            self._rendezvous.fail(str(error))

    def close(self) -> None:
        self._cleanup.close()
