"""A dry run: replay plans against the store, and price what is missing. Nothing is written."""

from collections.abc import Iterator
from dataclasses import dataclass

import xarray as xr

from sdtr.engines.factory import new_engine
from sdtr.execution.plans import Ensemble, PlanTree, Request
from sdtr.paper.registry import STUDIES
from sdtr.pipeline.freshness import is_fresh
from sdtr.pipeline.layout import STORE
from sdtr.pipeline.recipes import Recipe
from sdtr.store.batches import Batch, DamagedBatchError, Store, cover, read_merged

_MOST_PILOTS = 20
_PILOT_SECONDS = 0.05


@dataclass
class Forecast:
    name: str
    state: str = ""
    stored: int = 0
    to_compute: int = 0
    seconds: float = 0.0
    is_rough: bool = False  # later steps depend on results that do not exist yet


def _is_sound(batch: Batch) -> bool:
    try:
        batch.verified_content()
    except DamagedBatchError:
        return False
    return True


def _price(missing: list[tuple[Request, int]], memory_limit: int) -> float:
    """Time a few realizations of an even sample of the requests."""
    sample = missing[:: -(-len(missing) // _MOST_PILOTS)]
    seconds = 0.0
    for request, count in sample:
        engine = new_engine(request.experiment, memory_limit)
        done, _ = engine.run(0, count, _PILOT_SECONDS)
        seconds += engine.kernel_seconds / done * count
    return seconds * len(missing) / len(sample)


def _replay(tree: PlanTree[xr.Dataset], forecast: Forecast) -> list[tuple[Request, int]]:
    store, missing, stored = Store(STORE), [], dict[str, int]()
    while tree.open:
        request, address = tree.open.popleft()
        key = request.experiment.key
        batches, gaps = cover(list(filter(_is_sound, store.batches(key))), request.count)
        lacking = sum(map(len, gaps))
        stored[key] = max(stored.get(key, 0), request.count - lacking)
        if lacking:
            missing.append((request, lacking))
        else:
            tree.answer(
                address, Ensemble(request.experiment, request.count, read_merged(batches)[0])
            )
    forecast.stored, forecast.to_compute = sum(stored.values()), sum(n for _, n in missing)
    return missing


def forecasts(recipes: list[Recipe], memory_limit: int) -> Iterator[Forecast]:
    known: dict[str, xr.Dataset] = {}
    fresh: set[str] = set()
    for recipe in recipes:
        forecast, study = Forecast(recipe.name), STUDIES.get(recipe.name)
        if unknown := [name for name in recipe.needs if name not in known]:
            forecast.state = f"waits for {', '.join(unknown)}"
        elif missing := _replay(tree := PlanTree(recipe.plan(known)), forecast):
            forecast.state = "to simulate"
            forecast.seconds = 0.0 if study else _price(missing, memory_limit)
        else:
            known[recipe.name] = tree.result
            if is_fresh(recipe) and fresh >= set(recipe.needs):
                fresh.add(recipe.name)
            forecast.state = "up to date" if recipe.name in fresh else "to assemble from the store"
        if study and recipe.name not in known:
            forecast.seconds, forecast.is_rough = study.rough_seconds(recipe.settings), True
        yield forecast
