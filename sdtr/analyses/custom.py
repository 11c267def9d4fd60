"""A user's own function of the mean curves, as an analysis with jackknife errors."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ConfigDict

from sdtr.analyses.base import Analysis
from sdtr.errors import FunctionError
from sdtr.model import GEOMETRY, Model
from sdtr.schema import Settings
from sdtr.stats.curves import mean_replicas
from sdtr.stats.jackknife import REPLICA, error, value
from sdtr.stats.status import Findings, FitWarning
from sdtr.sweeps.datasets import POINT
from sdtr.user_code import UserFunction

_TAKEN_NAMES = {"status", "message", POINT, REPLICA, *Model.model_fields} - {*GEOMETRY}
_PLAIN_NAME = re.compile(r"\w[\w ()+-]{0,99}")  # it names a folder of the dataset
Results = dict[str, xr.DataArray]


class Keywords(Settings):
    """The settings of a user's function, which are whatever keywords it takes."""

    model_config = ConfigDict(extra="allow")


def _as_array(name: str, result: Any) -> xr.DataArray:
    """Return one result as real numbers, with no coordinates but its own axes."""
    if hasattr(result, "to_xarray"):
        result = result.to_xarray()
    if not isinstance(result, xr.DataArray):
        values = np.asarray(math.nan if result is None else result)
        dims = [f"{name}_axis{axis or ''}" for axis in range(values.ndim)]
        result = xr.DataArray(values, dims=dims)
    if result.dtype.kind not in "biuf":
        raise ValueError(f"{name!r} holds {result.dtype} values, but must hold real numbers")
    array: xr.DataArray = result.astype(float).reset_coords(drop=True).drop_attrs()
    return array


def _as_results(returned: Any, default_name: str) -> Results:
    if returned is None or (isinstance(returned, Mapping) and not returned):
        raise ValueError("it returned nothing: return a dict of numbers or DataArrays")
    if not isinstance(returned, Mapping):
        returned = {default_name: returned}
    results = {str(name): _as_array(str(name), result) for name, result in returned.items()}
    dims = {dim for result in results.values() for dim in result.dims}
    for name in results:
        if not _PLAIN_NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot name a variable: use letters, digits and _")
        if name in _TAKEN_NAMES | dims or name in (f"{other}_se" for other in results):
            raise ValueError(f"the name {name!r} is taken by an axis, an error or the status")
    return results


def _replicas(samples: list[Results]) -> Results:
    """Join the results from all the data, which come first, and those that leave out a group."""
    whole, joined = samples[0], {}
    if any(sample.keys() != whole.keys() for sample in samples):
        raise ValueError("it returns other names when a group of realizations is left out")
    for name, first in whole.items():
        parts = [sample[name].reindex_like(first).transpose(*first.dims) for sample in samples]
        values = np.stack([part.values for part in parts])
        joined[name] = xr.DataArray(values, first.coords, (REPLICA, *first.dims))
    return joined


def _findings(replicas: Results) -> Findings:
    """Keep the values that have an error. The point has converged if each name has one."""
    found: dict[str, Any] = {}
    empty, gaps = [], []
    for name, each in replicas.items():
        is_known = (abs(each) < math.inf).all(REPLICA)
        found |= {name: value(each).where(is_known), f"{name}_se": error(each).where(is_known)}
        if not is_known.any():
            empty.append(name)
        elif missing := int((~is_known).sum()):
            gaps.append(f"{missing} of the {is_known.size} values of {name}")
    lacking = f"no finite value with an error for {', '.join([*empty, *gaps])}"
    if empty:
        return Findings(xr.Dataset(found), [FitWarning("too_little_data", lacking)])
    return Findings(xr.Dataset(found), notes=[lacking] if gaps else [])


def _estimator(function: UserFunction) -> Callable[[xr.Dataset, Model, Keywords], Findings]:
    default_name = function.name if function.name.isidentifier() else "value"

    def estimate(point: xr.Dataset, model: Model, fit: Keywords) -> Findings:
        means, keywords = mean_replicas(point, model), fit.model_extra or {}
        samples = (means.isel({REPLICA: i}).copy(deep=True) for i in range(means.sizes[REPLICA]))
        returned = [function.call(curves, model, keywords) for curves in samples]
        try:
            replicas = _replicas([_as_results(each, default_name) for each in returned])
            if point["group_size"].sum("group").min() < 2:  # one realization gives no error
                replicas = {name: each * math.nan for name, each in replicas.items()}
            return _findings(replicas)
        except (ValueError, TypeError) as problem:
            raise FunctionError(f"{function.place}: {function.name}: {problem}") from None

    return estimate


def own_analysis(function: UserFunction, keywords: Mapping[str, Any]) -> Analysis[Keywords]:
    """Return the analysis that a function makes, if it takes these keywords."""
    function.check(keywords)
    return Analysis(
        function.name,
        Keywords,
        _estimator(function),
        function=function.reference,
        source_hash=function.source_hash,
    )
