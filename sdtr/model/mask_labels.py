"""Put the entries of a DataArray or a DataFrame at the sites that its labels x and y name."""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdtr.errors import InputError
from sdtr.model.sites import coordinate_named

MAX_SIDE = 8192
_ROUNDING = 0.01  # of a spacing, as labels may be in single precision
_NO_ORIGIN = (
    "the mask's labels give its directions, but sites are counted from its centre: "
    "shift x and y so that they pass through 0 at the origin"
)


class _Axis(NamedTuple):
    name: str | None  # x, y, or None for any other
    labels: Any  # None if there are none


def as_labelled(cells: NDArray[np.bool_], source: Any) -> NDArray[np.bool_]:
    """Return `cells` as a picture around the origin. With no axis x or y, it is one already."""
    down, across = _axes(source)
    if not down.name and not across.name:
        return cells
    if down.name == across.name:
        raise InputError(f"both axes of the mask are {down.name}: name one x and the other y")
    if down.name == "x" or across.name == "y":
        cells, down, across = cells.T, across, down
    labels = {"y": down.labels, "x": across.labels}
    offsets = _offsets({n: _in_spacings(n, each) for n, each in labels.items() if each is not None})
    rows, columns = (
        offsets.get(name, np.arange(count) - count // 2)
        for name, count in zip(labels, cells.shape, strict=True)
    )
    height, width = (max(-2 * int(each.min()), 2 * int(each.max()) + 1) for each in (rows, columns))
    if max(height, width) > MAX_SIDE:
        raise InputError(f"a mask reaches at most {MAX_SIDE // 2} sites from the origin: shift it")
    picture = np.zeros((height, width), bool)
    picture[np.ix_(height // 2 + rows, width // 2 + columns)] = cells
    return picture


def _axes(source: Any) -> list[_Axis]:
    if hasattr(source, "dims"):
        return [_xarray_axis(source, dim) for dim in source.dims]
    if {"x", "y"} <= set(map(coordinate_named, getattr(source, "columns", ()))):
        raise InputError("a table with columns x and y is a list of sites: pivot it to get a mask")
    return list(map(_pandas_axis, getattr(source, "axes", ()))) or [_Axis(None, None)] * 2


def _xarray_axis(array: Any, dim: Any) -> _Axis:
    along = {
        n: each.values for n, each in getattr(array, "coords", {}).items() if each.dims == (dim,)
    }
    name = next(filter(coordinate_named, [*along, dim]), dim)
    return _Axis(coordinate_named(name), along.get(name))


def _pandas_axis(index: Any) -> _Axis:
    is_default = index.name is None and list(index) == list(range(len(index)))
    return _Axis(coordinate_named(index.name), None if is_default else index)


def _in_spacings(name: str, labels: Any) -> NDArray[np.float64]:
    """Return the labels in units of their spacing, which is one site."""
    with suppress(TypeError, ValueError):
        places = np.asarray(labels, float)
        if places.ndim == 1 and np.isfinite(places).all():
            gaps = np.diff(np.sort(places)) if len(places) > 1 else np.ones(1)
            if gaps.min() > (1 - _ROUNDING) * gaps.max():
                return np.asarray(places / gaps.mean())
    raise InputError(
        f"the labels of {name} must be evenly spaced numbers: "
        "relabel the mask, or give its bare values with the top row first"
    )


def _offsets(places: dict[str, NDArray[np.float64]]) -> dict[str, NDArray[np.int64]]:
    """Return how far each row lies below the origin, or each column to its right."""
    has_zero = all(np.abs(each).min() < _ROUNDING for each in places.values())
    # Labels that only count pixels have a zero too, but nobody chose that corner as the origin.
    names_origin = has_zero and any(each.min() < -_ROUNDING for each in places.values())
    offsets, is_shifted = {}, False
    for name, each in places.items():
        forward = -each if name == "y" else each
        origin = 0 if names_origin else forward.min() + len(forward) // 2
        offsets[name] = np.rint(forward - origin).astype(np.int64)
        is_shifted |= abs(origin) > 1 - _ROUNDING
    if is_shifted:
        warnings.warn(_NO_ORIGIN, stacklevel=2)
    return offsets
