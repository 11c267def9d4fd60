"""Simulated ensembles as labelled datasets."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.curves import (
    LONG_NAMES,
    means_and_errors,
    outcomes,
    profile_replicas,
)
from sdtr.analysis.groups import group_sums
from sdtr.analysis.resampling import with_error
from sdtr.engines.experiment import Experiment, Measurement
from sdtr.engines.states import STATE_NAMES
from sdtr.execution.plans import Ensemble
from sdtr.model import Model
from sdtr.store.datasets import portable, software_attributes

Variables = dict[str, tuple[tuple[str, ...], Any]]


def raw_ensemble(ensemble: Ensemble) -> xr.Dataset:
    """Return what analyses read: group sums, and any outcomes of single realizations."""
    raw = group_sums(ensemble.experiment, ensemble.tally, ensemble.count)
    if ensemble.experiment.per_realization:
        raw = raw.assign({n: ("realization", each) for n, each in outcomes(ensemble.tally).items()})
    return raw


def model_attributes(model: Model) -> dict[str, Any]:
    """Return the model's parameters as plain JSON without nulls."""
    parameters = json.loads(model.model_dump_json())
    return portable({name: item for name, item in parameters.items() if item not in (None, [])})


def experiment_attributes(experiment: Experiment) -> dict[str, Any]:
    """Return all that is needed to compute an experiment again, as plain JSON without nulls."""
    measurement = experiment.model_dump(include=set(Measurement.model_fields))
    attributes = model_attributes(experiment.model) | measurement
    attributes |= {
        "seed": experiment.seed,
        "engine": experiment.engine_name,
        "engine_version": experiment.engine_version,
        "t_wait": experiment.waiting_time,
    }
    present = {name: value for name, value in attributes.items() if value not in (None, [])}
    return portable(present) | software_attributes()


def ensemble_variables(
    ensemble: Ensemble, times: Sequence[float], groups: bool = False
) -> Variables:
    """Return the ensemble's variables, with curves at those of its sample times that are asked
    for."""
    experiment, tally = ensemble.experiment, ensemble.tally
    chosen = np.searchsorted(experiment.sample_times, times)
    curves = means_and_errors(experiment, tally, ensemble.count)
    variables: Variables = {name: (("t",), curve[chosen]) for name, curve in curves.items()}
    variables["reached_boundary"] = (), ensemble.total("reached_boundary")
    if experiment.per_realization:
        each = outcomes(tally)
        each |= {"size": each["size"].astype(np.int64), "active": each["active"].astype(bool)}
        if experiment.model.uniform_signal:
            each["radius_of_gyration"] = np.full(ensemble.count, np.nan)
        variables |= {name: (("realization",), values) for name, values in each.items()}
    if experiment.profile_radius:
        profile = with_error("removed_profile", profile_replicas(tally, ensemble.count))
        variables |= {name: (("distance",), values.values) for name, values in profile.items()}
    if groups:
        sums = group_sums(experiment, tally, ensemble.count).isel(t=chosen)
        variables |= {str(n): (tuple(map(str, each.dims)), each.values) for n, each in sums.items()}
    return variables


def labelled(variables: Variables, coordinates: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(variables, coordinates)
    for name, long_name in LONG_NAMES.items():
        dataset[name].attrs["long_name"] = long_name
        dataset[f"{name}_se"].attrs["long_name"] = f"standard error of {name}"
    counted = {"realization", "distance", "group"} & set(dataset.dims)
    return dataset.assign_coords(
        {name: np.arange(dataset.sizes[name]) for name in sorted(map(str, counted))}
    )


def boundary_notice(dataset: xr.Dataset) -> str | None:
    if "reached_boundary" not in dataset or not (count := int(dataset["reached_boundary"].sum())):
        return None
    return (
        f"{count:,} realizations reached the boundary of the L={dataset.attrs['L']} lattice, "
        "which affects the results: raise L, or leave it out for an unbounded lattice"
    )


def snapshot_dataset(ensemble: Ensemble) -> xr.Dataset:
    wanted = ensemble.experiment.snapshots
    assert wanted is not None
    reach = ensemble.tally["cells"].shape[1] // 2
    axes = ("z", "y", "x")[-ensemble.experiment.model.dimension :]
    line, dims = np.arange(-reach, reach + 1), ("t", *axes)
    flags = {"flag_values": list(range(len(STATE_NAMES))), "flag_meanings": " ".join(STATE_NAMES)}
    dataset = xr.Dataset(
        {"cells": (dims, ensemble.tally["cells"].copy(), flags)},
        {"t": list(wanted.times)} | dict.fromkeys(axes, line),
        experiment_attributes(ensemble.experiment) | {"realization": wanted.realization},
    )
    return (
        dataset.assign(signal=(dims, ensemble.tally["signal"].copy())) if wanted.signal else dataset
    )
