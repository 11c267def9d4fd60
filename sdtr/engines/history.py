"""One realization's changes of state, and the sums of what users' functions make of them."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array, Record, inline
from sdtr.engines.tally import (
    GROUPS,
    LIMB_BITS,
    OBSERVED_LIMBS,
    RESERVED_NAMES,
    SUSCEPTIBLE,
    TRANSFORMED,
    Tally,
)
from sdtr.observers import Observer
from sdtr.user_code import as_arrays, as_mapping, as_numbers, has_named_axes

FIELDS = ("t", "x", "y", "z", "before", "after")  # in a kernel's history, t is a tick
_EVENT = np.dtype((np.record, [(name, float if name == "t" else np.int64) for name in FIELDS]))
_LARGEST = 2.0 ** (LIMB_BITS * OBSERVED_LIMBS // 2)
_VALUES_AT_ONCE = 1 << 14


@inline
def log_change(
    history: Array, state: Record, tick: int, x: int, y: int, z: int, before: int, after: int
) -> bool:
    """Add a row to the history, and say whether there was room for it."""
    if state.history == history.shape[0]:
        return False
    row = history[state.history]
    row[0], row[1], row[2], row[3], row[4], row[5] = tick, x, y, z, before, after
    state.history += 1
    return True


def in_order_of_time(history: Array, last_tick: int, deadline: int) -> Array:
    """Return the rows up to the last tick. Where the waiting rule has ended the realization
    before that, its T cells go back to S, as the curves count them."""
    end = min(last_tick, deadline)
    ticks = history[:, 0].astype(np.uint16 if last_tick < 1 << 16 else np.int64)  # sorts faster
    rows = history.take(np.argsort(ticks, kind="stable"), axis=0)
    rows = rows[: np.searchsorted(rows[:, 0], end, "right")]
    if end == last_tick or np.sum(rows[:, 5] == TRANSFORMED) == np.sum(rows[:, 4] == TRANSFORMED):
        return rows
    latest = rows[::-1][np.unique(rows[::-1, 1:4], axis=0, return_index=True)[1]]
    left = latest[latest[:, 5] == TRANSFORMED]
    left[:, 0], left[:, 4], left[:, 5] = end + 1, TRANSFORMED, SUSCEPTIBLE
    return np.concatenate([rows, left])


def _limbs(values: Array, count: int) -> Array:
    """Split numbers into whole limbs around the binary point, whose sums need no rounding."""
    limbs, rest = np.zeros((*values.shape, count), np.int64), values.copy()
    for position in reversed(range(count)):
        unit = 2.0 ** (LIMB_BITS * (position - count // 2))
        limbs[..., position] = digit = np.trunc(rest / unit)
        if not (rest := rest - digit * unit).any():
            break
    return limbs


def _shapes(returned: Any, name: str) -> tuple[list[Any], Array] | None:
    """Return the names, shapes and labels of a plain result, and its values in one row.

    This spares most realizations the making of xarray objects. It gives None for any other result.
    """
    entries = as_mapping(returned, name)
    if any(hasattr(each, "dims") or hasattr(each, "axes") for each in entries.values()):
        return None
    axes = {dim for each in entries.values() if has_named_axes(each) for dim in np.ravel(each[0])}
    form, values = list[Any](), []
    for key, each in entries.items():
        if key in axes:
            form.append((key, list(each)))
            continue
        dims, array = each if has_named_axes(each) else (None, each)
        values.append(as_numbers(key, array))
        form.append((key, dims, values[-1].shape))
    return form, np.concatenate([each.ravel() for each in values])


@lru_cache(maxsize=256)
def _arrays_seen(form: str) -> dict[str, xr.DataArray]:
    """Return the place for a form's checked arrays, which take longer to make than a short task."""
    return {}


class _Measured:
    """Calls one function, and holds it to the names and axes of its first result."""

    def __init__(self, observer: Observer, experiment: Experiment) -> None:
        self.function, self._observer, self._experiment = observer.function, observer, experiment
        self._supplied = observer.supplied()
        self.arrays: dict[str, xr.DataArray] = {}
        self._form: Any = None

    def values(self, events: Any, realization: int, reached_boundary: bool) -> Array:
        run, function = self._experiment, self.function
        known = {"times": run.sample_times, "L": run.L, "reached_boundary": reached_boundary}
        keywords = self._observer.settings | {name: known[name] for name in self._supplied}
        returned = function.call(events, run.model, keywords, f", in realization {realization},")
        try:
            plain = _shapes(returned, function.result_name)
            if plain and not self.arrays and (seen := self._seen(plain[0])):
                self.arrays, self._form = seen, plain[0]
            if plain and plain[0] == self._form:
                values = plain[1]
            else:
                values = self._checked(as_arrays(returned, function.result_name, RESERVED_NAMES))
                if plain and not self._form:
                    self._form = plain[0]
                    self._seen(plain[0]).update(self.arrays)
            if (np.abs(values) >= _LARGEST).any():
                raise ValueError(f"its values must be NaN, or below {_LARGEST:.0e} in size")
        except (ValueError, TypeError) as problem:
            raise function.error(f"in realization {realization}, {problem}") from None
        return values

    def _seen(self, form: list[Any]) -> dict[str, xr.DataArray]:
        return _arrays_seen(repr((self._observer.digest, self._experiment.sample_times, form)))

    def _checked(self, arrays: dict[str, xr.DataArray]) -> Array:
        self.arrays = self.arrays or arrays
        if _layout(arrays) != _layout(self.arrays):
            now, first = (
                {n: dict(a.sizes) for n, a in each.items()} for each in (arrays, self.arrays)
            )
            raise ValueError(f"its names, shapes or labels have changed from {first} to {now}")
        times = self._experiment.sample_times
        for dim, labels in (pair for each in _layout(arrays).values() for pair in each.items()):
            is_time = dim == "t" and labels in (len(times), list(times))
            if dim in RESERVED_NAMES - {"distance"} and not is_time:
                raise ValueError(f"the axis {dim!r} is sdtr's: rename it, or for t use `times`")
        return np.concatenate([arrays[name].values.ravel() for name in self.arrays])


def _layout(arrays: dict[str, xr.DataArray]) -> dict[str, dict[str, Any]]:
    """Return the axes of each array: their labels, or else their lengths."""
    return {
        name: {
            str(d): each[d].values.tolist() if d in each.coords else n
            for d, n in each.sizes.items()
        }
        for name, each in arrays.items()
    }


class ObservedSums:
    """The sums of an experiment's functions over realizations, which come in order.

    They are exact integers, so any division into batches gives the same means. NaN is left out.
    """

    def __init__(self, experiment: Experiment, first: int) -> None:
        self._experiment, self._next = experiment, first
        self._functions = [_Measured(each, experiment) for each in experiment.observe]
        self._sample_ticks = [experiment.ticks(time) for time in experiment.sample_times]
        self._rows: list[Array] = []
        self._each: list[Array] = []
        self._tally: Tally = {}

    def _events(self, history: Array) -> Any:
        run, ticks = self._experiment, history[:, 0]
        times = ticks * run.tick
        if run.model.dt:  # a step's time must not be rounded past a sample time that sees it
            seen = np.diff(np.searchsorted(ticks, self._sample_ticks, "right"), prepend=0)
            times = times.round(12 - int(np.log10(run.t_max)))
            times = np.minimum(times, np.repeat(run.sample_times, seen))
        events = history.view(_EVENT)[:, 0].view(np.recarray)
        events["t"] = times
        return events

    def add(self, history: Array, reached_boundary: bool) -> None:
        events, number = self._events(history), self._next + len(self._rows)
        copies = [*(events.copy() for _ in self._functions[1:]), events]
        pairs = zip(self._functions, copies, strict=True)
        self._rows.append(np.concatenate([f.values(e, number, reached_boundary) for f, e in pairs]))
        if len(self._rows) * self._rows[0].size >= _VALUES_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        rows, self._rows = np.array(self._rows), []
        groups, known = (self._next + np.arange(len(rows))) % GROUPS, np.nan_to_num(rows)
        self._next += len(rows)
        self._each += [rows] * self._experiment.per_realization
        for name, terms in (
            ("observed_counts", (~np.isnan(rows)).astype(np.int64)),
            ("observed_sums", _limbs(known, OBSERVED_LIMBS)),
        ):
            sums = self._tally.setdefault(name, np.zeros((GROUPS, *terms.shape[1:]), np.int64))
            for group in np.unique(groups):
                sums[group] += terms[groups == group].sum(axis=0)
        squares = _limbs(known**2, 2 * OBSERVED_LIMBS).sum(axis=0)
        self._tally["observed_squares"] = squares + self._tally.get("observed_squares", 0)

    def tally(self) -> Tally:
        if self._rows:
            self._flush()
        if not self._tally:
            return {}
        axes: dict[str, Any] = {}
        for each in self._functions:
            for name, own in _layout(each.arrays).items():
                shared = {name: None} | own
                if name in axes or any(axes.setdefault(k, v) != v for k, v in shared.items()):
                    raise each.function.error(f"{name} or an axis of it is another function's too")
        layout = [
            (f"{f.function.reference}, line {f.function.position[1]}", _layout(f.arrays))
            for f in self._functions
        ]
        self._tally["layout"] = np.frombuffer(json.dumps(layout).encode(), np.uint8)
        return self._tally | ({"observed_each": np.concatenate(self._each)} if self._each else {})
