"""The public functions that analyse and draw."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from sdtr.analysis import registry
from sdtr.api.running import Execution, run_plan
from sdtr.errors import InputError
from sdtr.execution.progress import say
from sdtr.measure.blocks import block_type, fit_in, placement_in, refuse_placement
from sdtr.measure.survey import Survey
from sdtr.measure.sweep import sweep_behind
from sdtr.model import Model
from sdtr.resources import use_writable_caches
from sdtr.schema import plain_errors, to_path
from sdtr.store.datasets import open_dataset
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = xr.Dataset | str | os.PathLike[str]


def _opened(source: Source) -> xr.Dataset:
    if isinstance(source, str | os.PathLike):
        return open_dataset(to_path(source))
    if not isinstance(source, xr.Dataset):
        raise InputError(f"expected a dataset of sdtr's or its path, not {type(source).__name__}")
    return source.compute()


def _with_groups(dataset: xr.Dataset, execution: Any) -> xr.Dataset:
    """Errors of fits need sums by group. A plain sweep has none, but says how to get them."""
    if "store" not in execution and execution.get("progress") is not False:
        say("this sweep is simulated again for its sums by group: keep them with groups=True")
    again = run_plan("analyse", sweep_behind(dataset).plan(), execution)
    given, found = xr.align(dataset["n_removed"], again["n_removed"], join="left")
    if not (abs(given - found) <= 1e-9 * found).all():
        raise InputError("this dataset is not what its attributes give: analyse the original")
    return again.sel(t=dataset.t)


def analyse(
    source: Source | Model | None,
    analysis: str,
    *,
    grid: Mapping[str, Any] | None = None,
    seed: int | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Estimates with their errors, and a status for each point.

    A dataset's ensembles are fitted as they are. For a model, and each point of `grid`, they are
    first placed around w_c. `settings` are those of the analysis, and the options of `sweep`
    that say where work runs.
    """
    registry.analysis(analysis)
    execution: Any = {key: settings.pop(key) for key in Execution.__annotations__.keys() & settings}
    with plain_errors():
        block = block_type(analysis)(**settings)
        fit = fit_in(analysis, block)
    if isinstance(source, Model | None):
        axes = Model.renamed(dict(grid or {}))
        if "w" in axes:
            raise InputError("w is placed around w_c: to choose it, analyse a sweep over w")
        fixed = {name: item for name, item in source or Model() if name not in axes}
        with plain_errors():
            where = {"grid": axes, "model": fixed, "seed": 1 if seed is None else seed}
            survey = Survey(analysis=analysis, placement=placement_in(analysis, block), **where)
        return registry.analyse(run_plan(analysis, survey.plan(), execution), analysis, fit)
    raw = _opened(source)
    if grid is not None or seed is not None:
        raise InputError("a dataset has its own grid and seed: leave them out, or give a model")
    refuse_placement(analysis, block)
    if "placed_for" not in raw.attrs and "group_size" not in raw and "n_removed" in raw:
        registry.check_served(analysis, raw.sizes.get("w", 1), "size" in raw)
        raw = _with_groups(raw, execution)
    return registry.analyse(raw, analysis, fit)


def plot(source: Source) -> "Figure":
    """The figure that suits a dataset: an ensemble, a sweep, snapshots or estimates."""
    use_writable_caches()
    from sdtr.figures import plotting

    return plotting.plot(_opened(source))


def mft(model: Model | None = None) -> dict[str, float | None]:
    """The thresholds of both mean-field theories; None where nothing spreads at any w."""
    if not isinstance(model, Model | None):
        raise InputError(f"model must be an sdtr.Model, not {type(model).__name__}")
    model = model or Model()
    return {"w_c_simple": simple_threshold(model), "w_c_diffusive": diffusive_threshold(model)}
