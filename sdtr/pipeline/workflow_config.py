"""sdtr's config within a user's own Snakemake workflow."""

from pathlib import Path
from typing import Any

from sdtr.execution.progress import say
from sdtr.pipeline.config import Config, data_files, load_config, read_settings
from sdtr.schema import to_path


def _as_snakemake_loads(files: list[Path]) -> dict[str, Any]:
    from snakemake.common.configfile import load_configfile
    from snakemake.utils import update_config

    loaded: dict[str, Any] = {}
    for file in files:
        update_config(loaded, load_configfile(str(file)))
    return loaded


def _agreement(loaded: Any, config: Any) -> int:
    """Count the values that a file has in common with the workflow's config."""
    if isinstance(loaded, dict) and isinstance(config, dict):
        return sum(_agreement(loaded[key], config[key]) for key in loaded.keys() & config.keys())
    return int(loaded == config)


def _config_files(workflow: Any, config: dict[str, Any]) -> list[Path]:
    """Find the files that Snakemake has loaded, perhaps before `workdir:` changed the folder."""
    on_the_command_line = list(workflow.config_settings.configfiles)
    names = [name for name in workflow.configfiles if name not in on_the_command_line]
    files = []
    for name in (*names, *on_the_command_line):
        if found := [f for f in (Path(name), Path(workflow.workdir_init, name)) if f.exists()]:
            files.append(max(found, key=lambda f: _agreement(_as_snakemake_loads([f]), config)))
    return files


def _with_our_values(config: Any, loaded: Any, ours: Any) -> Any:
    """Return Snakemake's config, with sdtr's reading of each value that is still the files'."""
    if type(config) is type(loaded) and config == loaded:
        return ours
    if not all(isinstance(block, dict) for block in (config, loaded, ours)):
        return config
    return {
        str(key): _with_our_values(value, loaded[key], ours[str(key)])
        if key in loaded and str(key) in ours
        else value
        for key, value in config.items()
    }


def _settings_of(workflow: Any, config: dict[str, Any]) -> dict[str, Any]:
    """Return a module's own config, or else read the files again with sdtr's stricter reader."""
    if workflow.modifier.skip_configfile:
        return read_settings(None, config)
    files = _config_files(workflow, config)
    loaded = _as_snakemake_loads(files)
    if not loaded.keys() & Config.model_fields.keys():  # any files are for other rules
        return read_settings([], config)
    return read_settings(None, _with_our_values(config, loaded, read_settings(files)))


class WorkflowConfig:
    """The settings of a workflow, whose data files may be the outputs of the user's own rules."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self._settings = _settings_of(workflow, config)
        self._mentions_keys = bool(workflow.is_main_process)

    def files_of(self, sweep: str | None) -> list[Path]:
        """Return the data files of a sweep, or those of the studies."""
        named = (file for file in data_files(self._settings) if file.sweep in (None, sweep))
        return [to_path(block[key]) for _, block, key in named]

    def load(self) -> Config:
        """Load the config, without the data files that do not exist yet.

        They change no output's name, and a job waits for its own as inputs.
        """
        settings = read_settings(None, self._settings)
        for _, block, key in list(data_files(settings)):
            if not to_path(block[key]).exists():
                del block[key]
        config = load_config(None, settings, self._leave_key)
        self._mentions_keys = False
        return config

    def _leave_key(self, key: str) -> None:
        if self._mentions_keys:
            say(f"sdtr does not know the config key {key!r}, and leaves it to your own rules")
