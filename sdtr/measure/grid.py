"""A grid over model parameters, and the plan that fills its dataset."""

import itertools
import math
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sdtr.engines.experiment import ENGINE_VERSIONS, Experiment, Measurement, Seed
from sdtr.execution.plans import Plan, Realizations, Request
from sdtr.measure.ensembles import Variables, ensemble_variables, experiment_attributes, labelled
from sdtr.model import RATES, Model
from sdtr.model.mask import to_mask
from sdtr.schema import (
    Count,
    Number,
    Settings,
    Text,
    ascending,
    plain_errors,
    to_number,
    unknown_key_message,
)

MAX_POINTS = 200_000
MAX_OUTPUT_VALUES = 10**8
AXES = (*RATES, "dt", "power", "dilution", "irradiated_radius", "irradiated_fraction")
_Finite = Annotated[Number, Field(allow_inf_nan=False)]


class _Range(Settings):
    start: _Finite
    stop: _Finite
    num: Annotated[Count, Field(le=MAX_POINTS)]
    log: bool = False


def _to_values(axis: Any) -> Any:
    if isinstance(axis, dict):
        with plain_errors():
            span = _Range(**{str(key): item for key, item in axis.items()})
        if span.log and min(span.start, span.stop) <= 0:
            raise ValueError("a log range needs start and stop above 0")
        values = (np.geomspace if span.log else np.linspace)(span.start, span.stop, span.num)
        # Twelve digits make a range's points equal to the same numbers typed out.
        return [float(f"{value:.12g}") for value in values]
    is_scalar = isinstance(axis, str) or not np.iterable(axis)
    return [to_number(value) for value in ([axis] if is_scalar else axis)]


Axis = Annotated[tuple[Number, ...], BeforeValidator(_to_values), AfterValidator(ascending)]


def _name_axes(grid: Any) -> Any:
    if not isinstance(grid, dict):
        return grid
    grid = Model.renamed(grid)
    for name in grid:
        if name in Model.model_fields and name not in AXES:
            raise ValueError(f"{name} is not a number, so not an axis: move it to `model`")
        if name not in AXES:
            raise ValueError(unknown_key_message(name, AXES))
    return {name: grid[name] for name in AXES if name in grid}


class Sweep(Measurement):
    """One ensemble at each point of a grid; see docs/configuration.md."""

    grid: Annotated[dict[str, Axis], BeforeValidator(_name_axes)] = Field(default_factory=dict)
    model: dict[str, Any] = Field(default_factory=dict)
    realizations: Realizations
    seed: Seed = 1
    description: Annotated[Text, BeforeValidator(lambda text: "" if text is None else text)] = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grid.values()))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if twice := sorted(set(self.grid) & set(Model.renamed(self.model))):
            raise ValueError(f"{twice[0]} is in both grid and model: keep one")
        points = math.prod(self.shape)
        if points > MAX_POINTS:
            raise ValueError(
                f"grid has {points:,} points, above the limit of {MAX_POINTS:,}: thin or split it"
            )
        each = 4 * self.realizations * self.per_realization + 2 * self.profile_radius
        if points * each > MAX_OUTPUT_VALUES:
            raise ValueError(
                f"per_realization and profile_radius would give {points * each:.1e} values, above "
                f"the memory limit of {MAX_OUTPUT_VALUES:.0e}: ask for fewer, or split the sweep"
            )
        self.experiments  # noqa: B018  (every point is checked before any work starts)
        return self

    @cached_property
    def experiments(self) -> list[Experiment]:
        measurement = self.model_dump(include={*Measurement.model_fields, "seed"})
        fixed = Model.renamed(self.model)
        with plain_errors():
            if fixed.get("mask") is not None:
                fixed["mask"] = to_mask(fixed["mask"])
            points = (
                dict(zip(self.grid, p, strict=True)) for p in itertools.product(*self.grid.values())
            )
            return [Experiment(model=Model(**fixed | point), **measurement) for point in points]

    def identity(self) -> dict[str, Any]:
        """Equal for two sweeps exactly when their datasets are."""
        keys = [experiment.key for experiment in self.experiments]
        return self.model_dump(mode="json", exclude={"model"}) | {"keys": keys}


def sweep_plan(sweep: Sweep) -> Plan[xr.Dataset]:
    experiments = sweep.experiments
    by_step = {experiment.model.dt: experiment for experiment in experiments}
    times = sorted(set.intersection(*(set(e.sample_times) for e in by_step.values())))
    variables: Variables = {}

    def point(index: tuple[int, ...], experiment: Experiment) -> Plan[None]:
        (ensemble,) = yield [Request(experiment, sweep.realizations)]
        for name, (dims, values) in ensemble_variables(ensemble, times).items():
            if name not in variables:
                whole = np.empty_like(values, shape=sweep.shape + np.shape(values))
                variables[name] = (*sweep.grid, *dims), whole
            variables[name][1][index] = values

    yield [point(*pair) for pair in zip(np.ndindex(sweep.shape), experiments, strict=True)]
    dataset = labelled(
        variables, {name: list(axis) for name, axis in sweep.grid.items()} | {"t": times}
    )
    dataset.attrs = _shared_attributes(sweep) | {"realizations": sweep.realizations}
    if sweep.description:
        dataset.attrs["description"] = sweep.description
    has_boundary = sweep.L is not None
    return dataset if has_boundary else dataset.drop_vars("reached_boundary")


def _shared_attributes(sweep: Sweep) -> dict[str, Any]:
    """Those of the first point, less the axes and whatever follows from them."""
    attributes = experiment_attributes(sweep.experiments[0])
    varying = set(sweep.grid)
    if len({experiment.waiting_time for experiment in sweep.experiments}) > 1:
        varying.add("t_wait")
    if len({experiment.engine_name for experiment in sweep.experiments}) > 1:
        attributes |= {"engine": "automatic", "engine_version": ENGINE_VERSIONS}
    return {name: value for name, value in attributes.items() if name not in varying}
