"""Put the entries of a DataArray or a DataFrame at the sites that its labels x and y name."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdtr.errors import InputError
from sdtr.model.sites import coordinate_named

MAX_SIDE = 8192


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
    rows = _offsets("y", down.labels, cells.shape[0])
    columns = _offsets("x", across.labels, cells.shape[1])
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


def _offsets(name: str, labels: Any, count: int) -> NDArray[np.int64]:
    """Return how far each row lies below the origin, or each column to its right."""
    if labels is None:
        return np.arange(count) - count // 2
    try:
        places = np.asarray(labels, float)
        is_whole = (np.abs(places) < 2**53).all() and (places == places.round()).all()
    except (TypeError, ValueError):
        is_whole = False
    if not is_whole or (np.diff(np.sort(places)) != 1).any():
        raise InputError(
            f"the labels of {name} must be consecutive whole numbers, as they name sites: "
            "relabel the mask, or give its bare values with the top row first"
        )
    return (-places if name == "y" else places).astype(np.int64)
