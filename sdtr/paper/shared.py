"""Steps that several studies take."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.fits import regress
from sdtr.analysis.resampling import with_error
from sdtr.engines.experiment import Experiment
from sdtr.errors import SdtrError
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.search import Search, critical_plan
from sdtr.model import Model
from sdtr.paper.settings import Precision
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold


def at_diffusion(diffusion: float, **parameters: Any) -> Model:
    """The base model, with its step halved until half the signal stays on its site."""
    base = Model()
    dt = base.dt
    while math.isfinite(diffusion) and 8 * diffusion * dt > math.exp(-base.decay * dt):
        dt /= 2
    return base.replace(D=diffusion, **{"dt": dt} | parameters)


def critical_points(
    models: Sequence[Model], precision: Precision, seed: int, dim: str, labels: Sequence[Any]
) -> Plan[xr.Dataset]:
    """w_c by search and by both mean-field theories, along `dim`. NaN where there is none."""
    search = Search(seed=seed, **precision.model_dump(include=set(Precision.model_fields)))
    points = yield [critical_plan(model, search) for model in models]
    numbers = {
        "w_c": [point.w_c for point in points],
        "w_c_se": [point.w_c_se for point in points],
        "w_c_simple": [simple_threshold(model) for model in models],
        "w_c_diffusive": [diffusive_threshold(model) for model in models],
        "step": [model.dt for model in models],
    }
    variables = {name: (dim, np.array(values, float)) for name, values in numbers.items()}
    variables["status"] = dim, np.array([point.status for point in points], object)
    return xr.Dataset(variables, {dim: list(labels)})


def status_note(status: xr.DataArray) -> str:
    """For the label of a search's result."""
    notes = {"no_transition": " (no transition)", "unresolved": " (tolerance not met)"}
    return notes.get(status.item(), "")


def located(point: xr.Dataset) -> tuple[float, float]:
    """w_c and its error, for a study that cannot go on without them."""
    if np.isnan(point["w_c"]):
        raise SdtrError(
            "the search for a critical point that this study needs ended as "
            f"{point['status'].item()!r}: raise its budget, or change its parameters"
        )
    return float(point["w_c"]), float(point["w_c_se"])


def ensembles_of(models: Sequence[Model], count: int, **measurement: Any) -> Plan[list[Ensemble]]:
    return (yield [Request(Experiment(model=model, **measurement), count) for model in models])


def clusters_at(
    rates: Sequence[float], count: int, t_max: float, seed: int
) -> Plan[list[Ensemble]]:
    """The base model at each w, with the outcome of every realization."""
    models = [Model(w=w) for w in rates]
    return ensembles_of(models, count, t_max=t_max, seed=seed, per_realization=True)


def along(dim: str, labels: Sequence[Any], parts: Sequence[Any]) -> Any:
    return xr.concat(list(parts), dim, join="inner").assign_coords({dim: list(labels)})


def with_errors(**replicas: xr.DataArray) -> dict[str, xr.DataArray]:
    return {
        key: array for name in replicas for key, array in with_error(name, replicas[name]).items()
    }


def prefixed(prefix: str, dataset: xr.Dataset) -> xr.Dataset:
    return dataset.rename({name: f"{prefix}{name}" for name in dataset.data_vars})


def front_speed(curves: xr.Dataset) -> xr.DataArray:
    """How fast the radius grows in the second half of the run. R² is half a disc's squared
    radius whatever its density, and the realizations that died hardly count in it."""
    r2 = curves["r2"].sel(t=slice(float(curves.t[-1]) / 2, None))
    return regress((2 * r2) ** 0.5, [r2.t], "t")[1]
