"""A run's config: the preset, under the user's file, under the command line."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, create_model

from sdtr.engines.experiment import Seed
from sdtr.errors import InputError
from sdtr.execution.runner import Limits
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.measure.grid import Sweep
from sdtr.paper.registry import STUDIES
from sdtr.pipeline.reader import read_yaml
from sdtr.resources import BUNDLE
from sdtr.schema import Settings, plain_errors

Preset = Literal["smoke", "quick", "paper"]
DEFAULT_FILES = (Path("config.yaml"), Path("config/config.yaml"))
_LONGEST_NAME = 60  # characters, which take up to four bytes each

if TYPE_CHECKING:
    StudySettings = Settings
else:
    StudySettings = create_model(
        "StudySettings",
        __base__=Settings,
        **{name: study.settings for name, study in STUDIES.items()},
    )


def _check_names(sweeps: Any) -> Any:
    """A name becomes one file name under results/sweeps/."""
    seen: dict[str, str] = {}
    for name in sweeps if isinstance(sweeps, dict) else ():
        plain = name.isprintable() and not set(name) & set("/\\") and name == name.strip()
        if not plain or not 0 < len(name) <= _LONGEST_NAME or name[0] in ".-":
            raise ValueError(
                f"{name!r} cannot name a file in results/sweeps: use up to {_LONGEST_NAME} "
                "characters, no slash, and no dot or dash at the start"
            )
        twin = seen.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
        if twin != name:
            raise ValueError(f"{twin!r} and {name!r} are one file on some systems: rename one")
    return sweeps


def _read_preset(name: str) -> dict[str, Any]:
    return read_yaml(BUNDLE / "config" / "presets" / f"{name}.yaml")


class Config(Limits):
    preset: Preset = "quick"
    seed: Seed = 1
    cluster: ClusterSettings = ClusterSettings()
    sweeps: Annotated[dict[str, Sweep], BeforeValidator(_check_names)] = Field(default_factory=dict)
    studies: StudySettings

    @property
    def preset_label(self) -> str:
        """For figures and reports, which must not pass off changed settings as a preset's."""
        original = StudySettings.model_validate(_read_preset(self.preset)["studies"])
        return f"{self.preset} preset" + ("" if self.studies == original else ", modified")


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """Blocks merge key by key; any other value replaces. A key without a value changes nothing."""
    merged = dict(base)
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict) and "start" not in value:
            merged[key] = _merged(base[key], value)
        elif value is not None or key not in {*base, *Config.model_fields}:
            merged[key] = value
    return merged


def _read_user_file(path: Path) -> dict[str, Any]:
    """With the paths of masks taken from the file's own folder."""
    config = read_yaml(path)
    for sweep in _blocks(config.get("sweeps")):
        model = sweep.get("model")
        if isinstance(model, dict) and isinstance(model.get("mask"), str):
            model["mask"] = str((path.parent / Path(model["mask"]).expanduser()).absolute())
    return config


def _blocks(parent: Any) -> list[dict[str, Any]]:
    children = parent.values() if isinstance(parent, dict) else ()
    return [child for child in children if isinstance(child, dict)]


def load_config(files: Sequence[Path] = (), overrides: dict[str, Any] | None = None) -> Config:
    given: dict[str, Any] = {}
    for path in files or [path for path in DEFAULT_FILES if path.is_file()][:1]:
        given = _merged(given, _read_user_file(path))
    given = _merged(given, overrides or {})
    preset = given.get("preset", "quick")
    if preset not in get_args(Preset):
        raise InputError(f"preset: {preset!r} is not one of {', '.join(get_args(Preset))}")
    for sweep in _blocks(given.get("sweeps")):
        sweep.setdefault("seed", given.get("seed", 1))
    with plain_errors():
        return Config.model_validate(_merged(_read_preset(preset), given))
