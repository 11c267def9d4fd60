"""What searches will cost on this machine, from short trials that are not stored."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from sdtr.analysis.status import DeclinedError
from sdtr.engines.factory import new_engine
from sdtr.errors import InputError, LimitError
from sdtr.execution.plans import Ensemble, PlanTree
from sdtr.measure import prices
from sdtr.measure.critical_point import Search
from sdtr.measure.search import new_search, run_search
from sdtr.measure.search_price import is_predictable, name_of, whole_seconds
from sdtr.measure.search_state import SearchState, seconds_of
from sdtr.model import Model

_TRIAL_SECONDS = 0.2  # nominal; enough to find p_c to some 0.3%
_MOST_TRIALS = 40  # for one grid


@dataclass
class Trials:
    memory_limit: int
    _measured: float = 0.01  # CPU seconds; a little on both sides keeps their ratio sane
    _nominal: float = 0.01
    _tried: dict[Hashable, float] = field(default_factory=dict)

    @property
    def slowness(self) -> float:
        """Return the CPU seconds that a nominal second takes on this machine."""
        return self._measured / self._nominal

    def _run(self, state: SearchState) -> None:
        tree = PlanTree(run_search(state))
        while tree.open:
            request, address = tree.open.popleft()
            engine = new_engine(request.experiment, self.memory_limit)
            ensemble = Ensemble(request.experiment, *engine.run(0, request.count))
            self._measured += engine.kernel_seconds
            self._nominal += seconds_of(ensemble)
            tree.answer(address, ensemble)

    def _try(self, model: Model, search: Search) -> float:
        """Return the nominal seconds of a search, after making a start on it."""
        name = name_of(model, search), search
        if name not in self._tried:
            budget = min(search.budget, _TRIAL_SECONDS)
            state = new_search(model, search.model_copy(update={"budget": budget}))
            with suppress(InputError, LimitError):  # the search will end there too
                self._run(state)
            self._tried[name] = prices.STEERING + state.seconds_spent
            if state.is_out_of_budget:
                state.search = search
                self._tried[name] = max(self._tried[name], whole_seconds(state))
        return self._tried[name]

    def nominal_seconds(self, searches: Sequence[tuple[Model, Search]]) -> list[float]:
        """Price each search. An even sample of those that a formula cannot foresee is tried, and
        stands for the others."""
        seconds, unsure = [0.0] * len(searches), list[int]()
        for position, each in enumerate(searches):
            with suppress(DeclinedError, InputError):
                state = new_search(*each)
                if is_predictable(state) and (self._tried or unsure):  # one times the machine
                    seconds[position] = whole_seconds(state)
                else:
                    unsure.append(position)
        sample = unsure[:: max(1, math.ceil(len(unsure) / _MOST_TRIALS))]
        tried = {position: self._try(*searches[position]) for position in sample}
        for position in unsure:
            seconds[position] = tried.get(position, sum(tried.values()) / len(tried))
        return seconds
