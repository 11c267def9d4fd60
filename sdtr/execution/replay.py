"""Follow a plan as far as the store can answer it. Nothing is simulated, and nothing is written."""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple

from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble, Plan, PlanTree, Result
from sdtr.schema import plain_errors
from sdtr.store.batches import Store, cover, read_merged


class Holding(NamedTuple):
    """What the store has of an experiment, and what it lacks."""

    experiment: Experiment
    stored: int
    seconds: float  # that the stored realizations took
    lacking: int


@dataclass
class Replay(Generic[Result]):
    result: Result | None = None  # None if the plan waits for something that is lacking
    holdings: dict[str, Holding] = field(default_factory=dict)

    @property
    def lacking(self) -> list[Holding]:
        return [holding for holding in self.holdings.values() if holding.lacking]

    @property
    def stored(self) -> int:
        return sum(holding.stored for holding in self.holdings.values())

    @property
    def seconds(self) -> float:
        return sum(holding.seconds for holding in self.holdings.values())


def replay(plan: Plan[Result], store: Store) -> Replay[Result]:
    found = Replay[Result]()
    with plain_errors():
        tree = PlanTree(plan)
        while tree.open:
            request, address = tree.open.popleft()
            experiment, count = request.experiment, request.count
            batches, gaps = cover(store.sound_batches(experiment.key), count)
            tally, seconds = read_merged(batches)
            lacking = sum(map(len, gaps))
            before = found.holdings.get(experiment.key)
            if before is None or before.stored + before.lacking < count:
                holding = Holding(experiment, count - lacking, sum(seconds.values()), lacking)
                found.holdings[experiment.key] = holding
            if not lacking:
                tree.answer(address, Ensemble(experiment, count, tally))
    found.result = tree.result if tree.is_done else None
    return found
