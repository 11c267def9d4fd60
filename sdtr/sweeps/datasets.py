"""Labelled datasets, and zarr's quirks in one place."""

import json
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.curves import LONG_NAMES, means_and_errors, outcomes, profile_replicas
from sdtr.analysis.resampling import with_error
from sdtr.engines.experiment import ENGINE_VERSIONS, Experiment, Measurement
from sdtr.engines.states import STATE_NAMES
from sdtr.errors import InputError
from sdtr.resources import __version__
from sdtr.sweeps.files import replacing
from sdtr.sweeps.plans import Ensemble
from sdtr.sweeps.store import FORMAT_VERSION

Variables = dict[str, tuple[tuple[str, ...], Any]]


def software_attributes() -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "sdtr_version": __version__,
        "numba_version": version("numba"),
        "numpy_version": np.__version__,
    }


def experiment_attributes(experiment: Experiment) -> dict[str, Any]:
    """All that is needed to compute it again, as plain JSON without nulls."""
    measurement = experiment.model_dump(include=set(Measurement.model_fields))
    attributes = json.loads(experiment.model.model_dump_json()) | measurement
    attributes |= {
        "seed": experiment.seed,
        "engine": experiment.engine_name,
        "engine_version": ENGINE_VERSIONS[experiment.engine_name],
        "t_wait": experiment.waiting_time,
    }
    present = {name: value for name, value in attributes.items() if value not in (None, [])}
    return present | software_attributes()


def ensemble_variables(ensemble: Ensemble, times: Sequence[float]) -> Variables:
    """The ensemble's variables, with curves at those of its sample times that are asked for."""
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
    return variables


def labelled(variables: Variables, coordinates: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(variables, coordinates)
    for name, long_name in LONG_NAMES.items():
        dataset[name].attrs["long_name"] = long_name
        dataset[f"{name}_se"].attrs["long_name"] = f"standard error of {name}"
    counted = {"realization", "distance"} & set(dataset.dims)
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
    line, dims = np.arange(-reach, reach + 1), ("t", "y", "x")
    flags = {"flag_values": list(range(len(STATE_NAMES))), "flag_meanings": " ".join(STATE_NAMES)}
    dataset = xr.Dataset(
        {"cells": (dims, ensemble.tally["cells"].copy(), flags)},
        {"t": list(wanted.times), "y": line, "x": line},
        experiment_attributes(ensemble.experiment) | {"realization": wanted.realization},
    )
    return (
        dataset.assign(signal=(dims, ensemble.tally["signal"].copy())) if wanted.signal else dataset
    )


def _own_files(path: Path) -> set[str]:
    """The files of a dataset that sdtr wrote, by its consolidated metadata; else none."""
    try:
        metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
        return {*metadata, ".zmetadata"} if "sdtr_version" in metadata[".zattrs"] else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but a dataset that sdtr wrote, with nothing added to it."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    own = _own_files(path)
    if not own:
        raise InputError(f"{path} exists and is not a zarr dataset of sdtr's: choose another name")
    for file in path.rglob("*"):
        name = file.relative_to(path).as_posix()
        chunk = re.fullmatch(r"([^/]+)/\d+(\.\d+)*", name)
        if not file.is_dir() and (f"{chunk[1]}/.zarray" if chunk else name) not in own:
            raise InputError(f"{path} holds {name}, which sdtr did not write: choose another name")


def save_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Zarr format 2 is the one whose consolidated metadata and strings read back silently.

    Each variable is one chunk, written even if it is all zeros: few files, and none implied.
    """
    encoding = {
        name: {"chunks": _chunks(variable.shape)} for name, variable in dataset.variables.items()
    }
    with replacing(path) as scratch:
        dataset.drop_encoding().to_zarr(
            scratch, zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
        )


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole variables, split along the longest axis only beyond the codec's size limit."""
    chunks = [max(1, length) for length in shape]
    while np.prod(chunks) > 2**25:
        chunks[int(np.argmax(chunks))] = -(-max(chunks) // 2)
    return tuple(chunks)


def open_dataset(path: Path) -> xr.Dataset:
    dataset: xr.Dataset = xr.open_zarr(path, chunks=None).load()
    return dataset
