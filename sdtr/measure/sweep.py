"""One ensemble at each point of a grid."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, model_validator

from sdtr.analysis.curves import LONG_NAMES
from sdtr.analysis.intake import MODEL_CHECKSUM, model_checksum
from sdtr.analysis.points import POINT, parameters_among_coordinates
from sdtr.engines.experiment import Experiment, Measurement
from sdtr.engines.tally import GROUPS, OUTCOMES
from sdtr.execution.plans import Plan, Realizations, Request
from sdtr.measure import prices
from sdtr.measure.ensembles import Variables, ensemble_variables, experiment_attributes, labelled
from sdtr.measure.grid import Grid
from sdtr.measure.prices import Price
from sdtr.model import Model
from sdtr.schema import Text, plain_errors

MAX_OUTPUT_VALUES = 10**8
Description = Annotated[Text, BeforeValidator(lambda text: "" if text is None else text)]


class Sweep(Grid, Measurement):
    """An ensemble at each point of a grid. docs/configuration.md describes the fields."""

    realizations: Realizations
    groups: bool = False  # keep the sums by jackknife group, which analyses need
    description: Description = ""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        each = 2 * self.profile_radius  # with its errors
        if self.per_realization:
            each += len(OUTCOMES) * self.realizations
        if self.groups:
            times = len(self.experiments[0].sample_times)
            each += GROUPS * (len(LONG_NAMES) * times + self.profile_radius)
        if (values := math.prod(self.shape) * each) > MAX_OUTPUT_VALUES:
            raise ValueError(
                f"per_realization, profile_radius and groups would give {values:.1e} values, above "
                f"the memory limit of {MAX_OUTPUT_VALUES:.0e}: ask for fewer, or split the sweep"
            )
        self.experiments  # noqa: B018  (every point is checked before any work starts)
        return self

    @cached_property
    def experiments(self) -> list[Experiment]:
        measurement = self.model_dump(include={*Measurement.model_fields, "seed"})
        experiments = []
        for position, model in enumerate(self.models):
            with self.naming_row(position):
                experiments.append(Experiment(model=model, **measurement))
        return experiments

    @cached_property
    def times(self) -> list[float]:
        """Return the sample times that all points have."""
        by_step = {experiment.model.dt: experiment for experiment in self.experiments}
        return sorted(set.intersection(*(set(e.sample_times) for e in by_step.values())))

    def identity(self) -> dict[str, Any]:
        """Return a description that is equal for two sweeps exactly when their datasets are."""
        keys = [experiment.key for experiment in self.experiments]
        return self.model_dump(mode="json", exclude={"model"}) | {"keys": keys}

    def price(self) -> Price:
        each = (prices.realization(model, self.t_max) for model in self.models)
        return Price(self.realizations * sum(each))

    def plan(self) -> Plan[xr.Dataset]:
        variables: Variables = {}

        def point(index: tuple[int, ...], experiment: Experiment) -> Plan[None]:
            (ensemble,) = yield [Request(experiment, self.realizations)]
            self.enter(variables, index, ensemble_variables(ensemble, self.times, self.groups))

        yield [point(*pair) for pair in zip(np.ndindex(self.shape), self.experiments, strict=True)]
        return self.dataset(variables)

    def enter(self, variables: Variables, index: tuple[int, ...], point: Variables) -> None:
        """Write one point into the arrays of the whole grid, so that no tally need be kept."""
        for name, (dims, values) in point.items():
            if name not in variables:
                whole = np.empty_like(values, shape=self.shape + np.shape(values))
                variables[name] = (*self.axes, *dims), whole
            variables[name][1][index] = values

    def dataset(self, variables: Variables) -> xr.Dataset:
        dataset = labelled(variables, self.axes | {"t": self.times})
        if "group" in dataset.dims:
            checksums = np.repeat([*map(model_checksum, self.models)], GROUPS)
            dataset.coords[MODEL_CHECKSUM] = (
                (*self.axes, "group"),
                checksums.reshape(*self.shape, -1),
            )
        dataset = self.described(dataset, self._attributes())
        return dataset if self.L is not None else dataset.drop_vars("reached_boundary")

    def _attributes(self) -> dict[str, Any]:
        """Return the attributes of the first point, less whatever follows from the axes."""
        attributes = experiment_attributes(self.experiments[0])
        if len({experiment.waiting_time for experiment in self.experiments}) > 1:
            attributes.pop("t_wait", None)
        engines = {(each.engine_name, each.engine_version) for each in self.experiments}
        if len(engines) > 1:
            attributes["engine_version"] = dict(sorted(engines))  # the latest of each
        if len(dict(engines)) > 1:
            attributes["engine"] = "automatic"
        if self.description:
            attributes["description"] = self.description
        return attributes | {"realizations": self.realizations}


def sweep_behind(dataset: xr.Dataset) -> Sweep:
    """Return the sweep that gives this dataset, by its attributes and axes, but with its group
    sums."""
    given = dict(dataset.attrs)
    axes = parameters_among_coordinates(dataset)
    given |= {name: float(axis) for name, axis in axes.items() if not axis.ndim}
    columns = {name: axis.values for name, axis in axes.items() if axis.dims == (POINT,)}
    if "dt" in axes and axes["dt"].ndim and "dt" not in {*dataset.dims, *columns}:
        given["dt"] = "auto"
    if given.get("engine") == "automatic":
        del given["engine"]
    with plain_errors():
        return Sweep(
            grid={name: axis.values for name, axis in axes.items() if name in dataset.dims},
            points=pd.DataFrame(columns) if columns else None,
            model={name: item for name, item in given.items() if name in Model.model_fields},
            groups=True,
            **{name: item for name, item in given.items() if name in Sweep.model_fields},
        )
