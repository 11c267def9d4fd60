"""A rule's side of the run's cluster."""

from functools import cached_property
from typing import TYPE_CHECKING

from sdtr.execution.pools import DaskPool
from sdtr.execution.schedulers.rendezvous import Rendezvous

if TYPE_CHECKING:
    from distributed import Client


class SharedPool(DaskPool):
    """Connects, and so starts workers, only when there is something to simulate."""

    def __init__(self, rendezvous: Rendezvous) -> None:
        self._rendezvous = rendezvous

    @cached_property
    def client(self) -> "Client":  # type: ignore[override]
        self._rendezvous.ask_for_workers(True)
        return self._rendezvous.connect()

    def slots(self) -> int:
        self._rendezvous.check()
        return super().slots()

    def close(self) -> None:
        super().close()
        self._rendezvous.ask_for_workers(False)
        if "client" in vars(self):
            self.client.close(timeout=5)
