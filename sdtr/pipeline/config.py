"""A run's config: the preset, under the user's file, under the command line."""

import difflib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, get_args

from pydantic import AfterValidator, Field, create_model

from sdtr.analysis.user_code import is_reference
from sdtr.engines.experiment import Seed
from sdtr.errors import InputError
from sdtr.execution.backlog import Limits
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.measure.grid import Grid, Parameters
from sdtr.measure.rows import read_points
from sdtr.model import Model
from sdtr.model.mask import names_mask_file
from sdtr.model.sites import names_sites_file
from sdtr.paper.studies.registry import STUDIES
from sdtr.paper.studies.study import Setup
from sdtr.pipeline.choices import Analyses, anchored, as_blocks
from sdtr.pipeline.reader import read_yaml
from sdtr.pipeline.sweeps import Sweeps
from sdtr.resources import BUNDLE
from sdtr.schema import Settings, plain_errors, to_choice, to_path

Preset = Literal["smoke", "quick", "paper"]
DEFAULT_FILES = (Path("config.yaml"), Path("config/config.yaml"))

if TYPE_CHECKING:
    StudySettings = Settings
else:
    StudySettings = create_model(
        "StudySettings",
        __base__=Settings,
        **{name: study.settings for name, study in STUDIES.items()},
    )


def _read_preset(name: str) -> dict[str, Any]:
    return read_yaml(BUNDLE / "config" / "presets" / f"{name}.yaml")


def _check_model(parameters: dict[str, Any]) -> dict[str, Any]:
    """Check the model but for its stability, since a sweep may vary what makes the step
    unstable."""
    with plain_errors():
        Grid(model=parameters | {"D": 0}), Grid(model=parameters | {"dt": 0})
    return parameters


class Config(Limits):
    preset: Preset = "quick"
    seed: Seed = 1
    cluster: ClusterSettings = ClusterSettings()
    model: Annotated[Parameters, AfterValidator(_check_model)] = Field(default_factory=dict)
    analyses: Analyses
    sweeps: Sweeps = Field(default_factory=dict)
    studies: StudySettings

    @property
    def setup(self) -> Setup:
        searches = dict(self.studies)["critical_points"]
        return Setup(self.model, self.seed, searches.precision)

    @cached_property
    def preset_label(self) -> str:
        """Name the preset in figures and reports, which must not pass off changed settings as
        its."""
        original = Config.model_validate(_read_preset(self.preset))
        is_same = (self.studies, self.analyses.chosen) == (
            original.studies,
            original.analyses.chosen,
        )
        return f"{self.preset} preset" + ("" if is_same else ", modified")


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """Merge blocks key by key, and replace any other value. A key without one changes nothing."""
    merged = dict(base)
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict) and "start" not in value:
            merged[key] = _merged(base[key], value)
        elif value is not None or key not in {*base, *Config.model_fields}:
            merged[key] = value
    return merged


class DataFile(NamedTuple):
    """A setting that names a table of points, a mask or a list of sites."""

    sweep: str | None  # None for the config's own model
    block: dict[str, Any]
    key: str


def data_files(settings: dict[str, Any]) -> Iterator[DataFile]:
    for sweep, block in [(None, settings), *_blocks(settings.get("sweeps")).items()]:
        model = block.get("model")
        for key, names_file in (("mask", names_mask_file), ("irradiated_sites", names_sites_file)):
            if isinstance(model, dict) and names_file(model.get(key)):
                yield DataFile(sweep, model, key)
        if isinstance(block.get("points"), str | os.PathLike):
            yield DataFile(sweep, block, "points")


def _read_user_file(path: Path) -> dict[str, Any]:
    """Read a config, and take the paths of data files and functions from its folder."""
    config = read_yaml(path)
    for _, block, key in data_files(config):
        block[key] = str(to_path(block[key], path.parent).absolute())
    for block in [config, *_blocks(config.get("sweeps")).values()]:
        if any(map(is_reference, as_blocks(block.get("analyses")))):
            block["analyses"] = anchored(block["analyses"], path.parent)
    return config


def _blocks(parent: Any) -> dict[str, dict[str, Any]]:
    """Return the blocks within a block. Anything else is left for the schema to refuse."""
    if not isinstance(parent, dict):
        return {}
    return {name: child for name, child in parent.items() if isinstance(child, dict)}


def _inherit(sweep: dict[str, Any], top: dict[str, Any]) -> None:
    """Give a sweep the config's seed, and the parameters that it neither sets nor varies."""
    if sweep.get("seed") is None:
        sweep["seed"] = top.get("seed", 1)
    base, own, grid = (
        block or {} for block in (top.get("model"), sweep.get("model"), sweep.get("grid"))
    )
    if base and all(isinstance(block, dict) for block in (base, own, grid)):
        columns = rows.parameters if (rows := sweep.get("points")) else {}
        taken = Model.renamed(own) | Model.renamed(grid) | columns
        sweep["model"] = {
            key: item for key, item in Model.renamed(base).items() if key not in taken
        } | own


def _without_users_keys(
    given: dict[str, Any], leave: Callable[[str], None] | None
) -> dict[str, Any]:
    """Drop the top-level keys that are the user's own. One that resembles ours is likely a typo."""
    ours = {key: item for key, item in given.items() if not str(key).startswith("x-")}
    for key in list(ours):
        if leave and not difflib.get_close_matches(str(key).lower(), Config.model_fields, 1, 0.8):
            leave(key)
            del ours[key]
    return ours


def _copied(value: Any) -> Any:
    """Return a copy of nested blocks and lists, so that a Snakefile's own config is not changed."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def read_settings(
    files: Sequence[Path] | None = (), overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Lay `overrides` over `files`, which are the folder's config if empty, and nothing if None."""
    if files is not None and not files:
        files = [path for path in DEFAULT_FILES if os.path.lexists(path)][:1]
    given: dict[str, Any] = {}
    for path in files or ():
        given = _merged(given, _read_user_file(to_path(path)))
    return _merged(given, _copied(overrides or {}))


def load_config(
    files: Sequence[Path] | None = (),
    overrides: Mapping[str, Any] | None = None,
    leave_key: Callable[[str], None] | None = None,
) -> Config:
    """Check what `read_settings` gives, and lay it over its preset.

    A Snakefile's config may hold keys for other rules. `leave_key` is told of each such key.
    """
    given = read_settings(files, overrides)
    given = _without_users_keys(given, leave_key)
    preset = given["preset"] = to_choice(given.get("preset", "quick"), get_args(Preset))
    if preset not in get_args(Preset):
        raise InputError(f"preset: {preset!r} is not one of {', '.join(get_args(Preset))}")
    for name, sweep in _blocks(given.get("sweeps")).items():
        if "points" in sweep:
            sweep["points"] = read_points(sweep["points"], f"sweeps.{name}.points")
        _inherit(sweep, given)
    with plain_errors():
        return Config.model_validate(_merged(_read_preset(preset), given))
