"""Functions of one realization's events: `counts`, `profile`, and a user's own."""

import hashlib
import itertools
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any

import cloudpickle
import numpy as np
from pydantic import PlainSerializer, PlainValidator

from sdtr.errors import InputError
from sdtr.model import Model
from sdtr.schema import to_number, unknown_key_message
from sdtr.user_code import UserFunction, as_blocks, is_reference

STATES = ["S", "T", "D", "R"]
# Stored work is keyed on this: raise it whenever a ready-made function's result changes.
_READY_MADE_VERSION = "1"
_SUPPLIED = ("times", "L", "reached_boundary")  # to a function that has these keywords
_DEFAULT_RINGS = 20


def _changes(events: Any, times: Sequence[float], bins: Any, count: int) -> np.ndarray:
    """Return the cells that each state has gained, over (t, bin, state)."""
    shape, places = (len(times), count, 4), 4 * (np.searchsorted(times, events.t) * count + bins)
    entered, left = (
        np.bincount(places + s, None, math.prod(shape)) for s in (events.after, events.before)
    )
    return np.asarray((entered - left).reshape(shape).cumsum(axis=0))


def counts(events: Any, model: Model, *, times: Sequence[float]) -> dict[str, Any]:
    """Count the cells in T, D and R at each sample time."""
    changes = _changes(events, times, 0, 1)[:, 0, 1:]
    return {"count": (("t", "state"), changes), "state": STATES[1:]}


def _bins(x: Any, y: Any, z: Any, model: Model, edges: Any, along: str) -> Any:
    """Return the bin of each site, or -1. Beside a stripe, only sites within its length count."""
    place = {"x": x, "y": y, "z": z, "r": np.sqrt(x**2 + y**2 + z**2)}
    bins = np.searchsorted(edges, place[along], "right") - 1
    is_in = bins < len(edges) - 1
    for axis, (low, high) in _irradiated_box(model).items():
        if along not in ("r", axis):
            is_in &= (low <= place[axis]) & (place[axis] <= high)
    return np.where(is_in, bins, -1)


@lru_cache(maxsize=64)
def _irradiated_box(model: Model) -> dict[str, tuple[int, int]]:
    reach = int(model.irradiated_radius)
    corners = [[-reach] * model.dimension, [reach] * model.dimension]
    sites = np.array([(*site, 0)[:3] for site in model.named_sites or corners])
    return dict(zip("xyz", zip(sites.min(0), sites.max(0), strict=True), strict=True))


@lru_cache(maxsize=64)
def _cells_in_bins(model: Model, edges: tuple[float, ...], along: str, L: int | None) -> Any:
    """Return the number of cells in each bin. Under dilution that is its mean."""
    reach, lines = math.ceil(max(map(abs, edges))), []
    for axis, (low, high) in _irradiated_box(model).items():
        if along in ("r", axis) and (axis != "z" or model.dimension == 3):
            low, high = -reach, reach
        line = np.arange(low, high + 1)
        lines.append(line[(line >= -(L // 2)) & (line < L - L // 2)] if L else line)
    x, y = np.meshgrid(*lines[:2])
    if model.mask is not None:
        cells = model.mask.cells()
        row, column = len(cells) // 2 - y, cells.shape[1] // 2 + x
        is_cell = cells[row % len(cells), column % cells.shape[1]] > 0
        is_cell &= model.tile | ((row // len(cells) == 0) & (column // cells.shape[1] == 0))
        x, y = x[is_cell], y[is_cell]

    def tally(x: Any, y: Any, z: Any) -> Any:
        return np.bincount(_bins(x, y, z, model, edges, along).ravel() + 1, None, len(edges))[1:]

    sites = sum(tally(x, y, z + 0 * x) for z in lines[2])
    named = np.array([(*site, 0)[:3] for site in model.named_sites]).reshape(-1, 3)
    return (1 - model.dilution) * sites + model.dilution * tally(*named.T)


def profile(
    events: Any,
    model: Model,
    *,
    times: Sequence[float],
    L: int | None = None,
    edges: Sequence[float] = (),
    along: str = "r",
    bystanders: bool = False,
) -> dict[str, Any]:
    """Give the fraction of cells in each state, at each sample time and between `edges`.

    `along` is r for rings around the origin, or x, y or z for slabs. With `bystanders`, cells that
    were irradiated are left out.
    """
    if model.uniform_signal:
        raise ValueError("D=inf has no space, and so no profile")
    edges = tuple(edges) or tuple(range(int(model.irradiated_radius) + _DEFAULT_RINGS + 1))
    bins = _bins(events.x, events.y, events.z, model, edges, along)
    cells = _cells_in_bins(model, edges, along, L)
    if bystanders:
        sites = (events.z << 42) + (events.y << 21) + events.x
        is_hit = (events.before == 0) & (events.after == 2)
        irradiated, first = np.unique(sites[is_hit], return_index=True)
        cells = cells - np.bincount(bins[is_hit][first] + 1, None, len(edges))[1:]
        bins[np.isin(sites, irradiated)] = -1
    changes = _changes(events, times, bins + 1, len(edges))[:, 1:]
    fraction = changes / np.where(cells > 0, cells, np.nan)[:, None] + [1, 0, 0, 0]
    dims = ("t", "distance", "state")
    return {"fraction": (dims, fraction), "distance": edges[:-1], "state": STATES}


def _profile_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Check the settings of `profile`, so that a mistake shows before any work."""
    if given.get("along", "r") not in ("r", "x", "y", "z"):
        raise InputError(f"profile: along must be r, x, y or z, not {given['along']!r}")
    if not isinstance(given.get("bystanders", False), bool):
        raise InputError("profile: bystanders must be true or false")
    if "edges" not in given:
        return given
    edges = tuple(map(to_number, np.ravel(given["edges"])))
    if len(edges) < 2 or any(not a < b for a, b in itertools.pairwise((-1e4, *edges, 1e4))):
        raise InputError("profile: edges must be two or more rising numbers, below 10,000")
    return given | {"edges": edges}


@dataclass(frozen=True, eq=False)
class Observer:
    """A function of one realization's events, with its settings."""

    function: UserFunction
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        is_ready_made = self.function.origin in (counts, profile)
        return self.function.name if is_ready_made else self.function.reference

    @cached_property
    def digest(self) -> str:
        """Return a hash of all that decides the function's values."""
        function, code = self.function, self.function.source_hash.encode()
        if function.origin in (counts, profile):
            code = _READY_MADE_VERSION.encode()
        elif not isinstance(function.origin, Path):
            try:
                code = cloudpickle.dumps(function.origin)
            except Exception as error:
                raise function.error(f"it cannot be sent to a worker: {error}") from None
            with suppress(OSError):  # a function that can be imported is pickled by its name alone
                code += Path(function.file).read_bytes() * (b"_make_function" not in code)
        settings = function.settings_hash(self.settings)
        return hashlib.sha256(code + f"{function.name} {settings}".encode()).hexdigest()[:32]

    def supplied(self) -> list[str]:
        """Return the keywords that the function leaves to sdtr."""
        return [
            name
            for name in _SUPPLIED
            if name in self.function.keywords and name not in self.settings
        ]

    def check(self) -> None:
        self.function.check(self.settings | dict.fromkeys(self.supplied()), "events")


def _observer(given: Any, settings: Any) -> Observer:
    ready_made = {"counts": counts, "profile": profile}
    if not (callable(given) or is_reference(given) or given in ready_made):
        unknown = unknown_key_message(given, ready_made, "observable")
        raise InputError(f"{unknown} (a function of your own is written extra.py:plaque)")
    if not isinstance(settings, dict):
        raise InputError(f"{given}: expected a block of `key: value` lines, got {settings!r}")
    settings = _profile_settings(settings) if given == "profile" else settings
    return Observer(UserFunction.of(ready_made.get(given, given)), settings)


def to_observers(given: Any) -> tuple[Observer, ...]:
    if isinstance(given, tuple) and all(isinstance(each, Observer) for each in given):
        return given
    return tuple(itertools.starmap(_observer, as_blocks(given).items()))


def _described(observers: tuple[Observer, ...]) -> Any:
    """Return the functions as a config names them. A setting that JSON lacks becomes text."""
    blocks = {each.name: each.settings for each in observers}
    return json.loads(json.dumps(blocks, default=str, skipkeys=True))


Observers = Annotated[
    tuple[Observer, ...], PlainValidator(to_observers), PlainSerializer(_described)
]
