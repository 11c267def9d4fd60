"""Serve many plans at once: from the store where possible, and otherwise from one pool."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Generic

from sdtr.errors import SdtrError
from sdtr.execution.backlog import Backlog, Limits, Refusal, Reply
from sdtr.execution.dispatcher import Dispatcher
from sdtr.execution.plans import Ensemble, Plan, PlanTree, Request, Result
from sdtr.execution.pools import Pool
from sdtr.execution.progress import Reporter, say
from sdtr.schema import plain_errors
from sdtr.store.batches import DamagedBatchError, Store, cover, read_merged
from sdtr.store.files import remove, write_errors


class RunStoppedError(SdtrError):
    def __init__(self) -> None:
        super().__init__("the run has been stopped")


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    result: Result
    used: dict[str, float]  # the batches read, and their CPU seconds
    simulated: int
    simulated_seconds: float
    is_cut_short: bool  # by the memory limit, so a rerun may give more


class Runner:
    """The runner of plans.

    Any thread may call it, and a plan runs in the thread that brought it.
    """

    def __init__(self, store: Store, pool: Pool, reporter: Reporter, limits: Limits) -> None:
        self._store, self._pool, self._reporter, self._limits = store, pool, reporter, limits
        self._is_stopped = False
        self._backlogs: set[Backlog] = set()
        self._dispatcher = Dispatcher(store, pool, reporter.update)

    def expect(
        self,
        plans: Mapping[str, float],
        steps: Mapping[str, float] | None = None,
        shared: float = 0,
    ) -> None:
        """Note the nominal CPU seconds, by label, of the plans and other steps still to come.

        `shared` is what the plans' prices count more than once.
        """
        self._reporter.outlook.expect(plans, steps or {}, shared)

    def step(self, label: str, lanes: int = 1) -> AbstractContextManager[None]:
        """Time a step that simulates nothing, such as a fit, so that the ETA can follow it."""
        return self._reporter.outlook.step(label, lanes)

    def run(
        self, plan: Plan[Result], label: str, on_new_work: Callable[[str], None] = lambda key: None
    ) -> Outcome[Result]:
        """Run a plan to its end.

        `on_new_work` gets each key before anything is simulated for it.
        """
        replies: SimpleQueue[Reply] = SimpleQueue()
        backlog, used = Backlog(label, self._limits, replies.put), dict[str, float]()
        self._backlogs.add(backlog)
        is_cut_short = False
        try:
            # A plan may come to ask for something beyond the limits.
            with plain_errors(), self._reporter.outlook.plan(backlog):
                tree = PlanTree(plan)
                while not tree.is_done:
                    if self._is_stopped:
                        raise RunStoppedError
                    is_new = bool(tree.open) and replies.empty()
                    question = tree.open.popleft() if is_new else replies.get()
                    if isinstance(question, BaseException):
                        raise question
                    if isinstance(question, Refusal):
                        tree.fail(*question)
                        is_cut_short = True
                        continue
                    request, address = question
                    if ensemble := self._read(request, backlog, used):
                        waiting = len(tree.open)
                        tree.answer(address, ensemble)
                        backlog.is_steered |= len(tree.open) > waiting
                    else:
                        on_new_work(request.experiment.key)
                        self._dispatcher.ask(backlog, question)
                    backlog.unasked = len(tree.open)
            return Outcome(tree.result, used, backlog.simulated, backlog.seconds, is_cut_short)
        finally:
            self._backlogs.discard(backlog)
            self._dispatcher.drop(backlog)

    def _read(self, request: Request, backlog: Backlog, used: dict[str, float]) -> Ensemble | None:
        while True:
            batches, gaps = cover(self._store.batches(request.experiment.key), request.count)
            if gaps:
                return None
            try:
                tally, seconds = read_merged(batches)
            except DamagedBatchError as damage:
                say(f"{damage}: recomputing it")
                with write_errors(damage.path):
                    remove(damage.path)
            else:
                backlog.read_seconds += sum(seconds[name] for name in seconds if name not in used)
                used |= seconds
                return Ensemble(request.experiment, request.count, tally)

    def stop(self) -> None:
        """Make every `run` raise. It takes no lock, so a signal handler may call it."""
        self._is_stopped = True
        for backlog in self._backlogs.copy():
            backlog.reply(RunStoppedError())

    def close(self) -> None:
        self.stop()
        try:
            self._dispatcher.close()
        finally:
            self._reporter.close()
            self._pool.close()
