"""The one door for datasets that xarray has handled: put them in order, or say what is wrong."""

import json
import zlib
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from sdtr.analysis.points import INDEX, POINT, model_of
from sdtr.engines.experiment import Experiment
from sdtr.engines.tally import GROUPS
from sdtr.errors import InputError
from sdtr.model import AXES, Model

MODEL_CHECKSUM = "group_model"  # a coordinate, so that it outlives any choice of variables
_INNER = ("ensemble", "group", "t", "distance", "s", "realization", "z", "y", "x")
_ORDER = (POINT, *(name + end for name in (*AXES, *_INNER) for end in ("", INDEX)))
_NEED_VALUES = (*AXES, "t", "s")


def model_checksum(model: Model) -> int:
    """Return a number by which sums show whether they were simulated with this model."""
    return zlib.crc32(json.dumps(model.identity(), sort_keys=True).encode())


def _sorted_along(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    if not dataset.sizes[dim]:
        raise InputError(f"no value of {dim} is selected")
    if dim not in dataset.coords:
        if dim in _NEED_VALUES:
            raise InputError(f"the dimension {dim} has no values: give them with assign_coords")
        return dataset
    values = dataset[dim].values
    if values.dtype.kind not in "iuf" or np.isnan(values).any():
        if dim in _NEED_VALUES:
            raise InputError(f"the values of {dim} must all be numbers")
        return dataset
    distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
    if dim == POINT:  # rows keep the order that they were given, and joined tables are renumbered
        return dataset.assign_coords({dim: np.arange(values.size)}) if counts.max() > 1 else dataset
    if (counts > 1).any():
        raise InputError(
            f"{dim} = {distinct[counts > 1][0]:g} occurs more than once: keep one with "
            f"drop_duplicates({dim!r}), or join runs with other seeds along a new dimension"
        )
    return dataset if (np.diff(first) > 0).all() else dataset.isel({dim: first})


def _one_value_over_w(dataset: xr.Dataset) -> xr.Dataset:
    """Give one value to each parameter that has become a coordinate over w, or refuse."""
    for name in AXES:
        if name != "w" and name in dataset.coords and "w" in dataset[name].dims:
            lowest, highest = dataset[name].variable.min("w"), dataset[name].variable.max("w")
            if (lowest < highest).any():
                raise InputError(f"{name} varies along w: select one value of {name}")
            dataset = dataset.assign_coords({name: highest})
    return dataset


def in_order(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset with ascending axes, and with its dimensions in sdtr's order."""
    dataset = dataset.compute()
    if stacked := [dim for dim in dataset.dims if dataset.get_index(dim).nlevels > 1]:
        dataset = dataset.unstack(stacked)
    if "group_size" in dataset or "survival" in dataset:  # reset_coords makes them variables
        dataset = dataset.set_coords([name for name in AXES if name in dataset.data_vars])
    for dim in (POINT, *AXES, *_INNER):
        if dim in dataset.dims:
            dataset = _sorted_along(dataset, dim)
    others = sorted(map(str, dataset.sizes.keys() - {*_ORDER}))
    return dataset.transpose(*others, *_ORDER, missing_dims="ignore")


def joined_along(dataset: xr.Dataset, names: Iterable[Hashable]) -> list[str]:
    """Return the dimensions that a user has added to these variables, such as one over seeds."""
    dims = {dim for name in names if name in dataset for dim in dataset[name].dims}
    return sorted(map(str, dims - {*_ORDER}))


def _check_whole(raw: xr.Dataset) -> None:
    if "t" in raw.coords and not raw["t"].ndim:
        raise InputError("a single time gives no curve: keep the dimension t, or a slice of it")
    if {"group_size", "group_reached"} & {*raw} and raw.sizes.get("group") != GROUPS:
        raise InputError(f"errors need all {GROUPS} groups: do not select or join along group")
    if "size" in raw and "realization" not in raw["size"].dims:
        raise InputError("the outcomes need their dimension realization: do not reduce it")
    for dim in {"realization", "distance"} & {*raw.indexes}:
        if not np.array_equal(raw[dim], np.arange(raw.sizes[dim])):
            raise InputError(f"a choice of {dim} would bias the results: keep all, or the first")


def as_ensembles(dataset: xr.Dataset) -> xr.Dataset:
    """Return a raw dataset in order, if it is whole and says which models it holds."""
    placed_for = dataset.attrs.get("placed_for")
    has_ensembles = {"group_size", "n_removed"} & {*dataset.data_vars}
    if "analysis" in dataset.attrs or not (placed_for or has_ensembles):
        raise InputError("this dataset holds no ensembles: give a sweep, or one from results/raw")
    if dataset.attrs.get("partial"):
        raise InputError("this dataset is from an unfinished run: analyse the finished one")
    raw = _one_value_over_w(in_order(dataset))
    _check_whole(raw)
    if not placed_for and "w" not in {*raw.coords, *raw.attrs}:
        raise InputError("this dataset does not say what w is: select without drop=True")
    stale = {*raw.dims, *raw.coords}
    raw.attrs = {name: item for name, item in raw.attrs.items() if name not in stale}
    return raw


def _check_model(point: xr.Dataset, model: Model) -> None:
    if MODEL_CHECKSUM not in point.coords:
        return
    rates = point["w"].values if "w" in point.dims else np.array(model.w)
    expected = np.reshape([model_checksum(model.replace(w=w)) for w in rates.flat], rates.shape)
    found = point[MODEL_CHECKSUM].transpose("group", ...).values
    if (found != expected).any():
        raise InputError(
            "some of these ensembles were simulated with other parameters than the dataset says, "
            "as happens when unlike sweeps are joined: make what differs a coordinate of each "
            "with expand_dims, and then join them"
        )


def _check_times(point: xr.Dataset, model: Model) -> None:
    """Refuse scores that lack a sample time, as they are summed from each one to the next."""
    times = point["t"].values
    whole = Experiment.model_construct(model=model, t_max=times[-1]).sample_times
    if times.size < 2 or times[0] or {t for t in whole if t >= times[1]} - {*times}:
        raise InputError("these ensembles have scores, which need every time from 0 to the last")


def ensembles_at(point: xr.Dataset, names: Iterable[str]) -> tuple[xr.Dataset | None, Model]:
    """Return the ensembles that a join has left at one point, or None, and their model.
    `names` are the variables of a sweep that will be read."""
    model = model_of(point)
    if "placed_for" in point.attrs:
        if "group_fisher" in point and point.sizes.get("t"):
            _check_times(point, model)
        return point, model
    is_known = point[[name for name in names if name in point]].notnull()
    is_present = is_known["group_size"].any("group")
    if not is_present.any():
        return None, model
    if not is_present.all():
        point, is_known = (each.isel(w=is_present.values) for each in (point, is_known))
    for name, each in is_known.items():
        # A uniform signal has no space, and so no radius.
        if not each.all() and not (name == "radius_of_gyration" and model.uniform_signal):
            raise InputError(
                f"{name} has gaps, as happens when sweeps with unlike t_max or realizations are "
                "joined: join them with join='inner'"
            )
    _check_model(point, model)
    return point, model
