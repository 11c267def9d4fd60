"""How much of a run is left."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from sdtr.execution.backlog import Backlog


class Outlook:
    def __init__(self) -> None:
        self.expected: dict[str, float] = {}
        self.backlogs: list[Backlog] = []

    def expect(self, plans: Mapping[str, float], steps: Mapping[str, float]) -> None:
        self.expected |= plans

    @contextmanager
    def plan(self, backlog: Backlog) -> Iterator[None]:
        self.backlogs.append(backlog)
        yield

    @contextmanager
    def step(self, label: str) -> Iterator[None]:
        yield
