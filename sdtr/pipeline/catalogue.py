"""What a config can make, and what each target of `sdtr run` stands for."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from sdtr.errors import InputError
from sdtr.figures import registry as figures
from sdtr.paper import registry as studies
from sdtr.pipeline.config import Config
from sdtr.pipeline.layout import FIGURES, RESULTS, dataset_path, sweep_dataset
from sdtr.pipeline.recipes import Recipe
from sdtr.schema import unknown_key_message


@dataclass(frozen=True)
class Volume:
    """A report, with its table in three more formats."""

    title: str
    studies: tuple[str, ...]
    figures: tuple[str, ...]
    page: Path
    table: Path  # without a suffix

    @property
    def tables(self) -> list[Path]:
        return [self.table.with_suffix(suffix) for suffix in (".json", ".csv", ".tex")]


VOLUMES = {
    "paper": Volume(
        "An epidemic mediated by a decaying, diffusing signal",
        studies.PAPER,
        tuple(figures.PAPER),
        RESULTS / "report.html",
        RESULTS / "summary",
    ),
    "extensions": Volume(
        "Beyond the paper",
        studies.EXTENSIONS,
        tuple(figures.EXTENSIONS),
        RESULTS / "extensions.html",
        RESULTS / "extensions",
    ),
}


def figure_files(name: str) -> list[Path]:
    return [FIGURES / f"{name}.{suffix}" for suffix in ("png", "pdf")]


class Catalogue:
    def __init__(self, config: Config) -> None:
        self.config = config
        recipes = [Recipe(name, settings, config.seed) for name, settings in config.studies]
        recipes += [
            Recipe(sweep_dataset(name), sweep, sweep.seed) for name, sweep in config.sweeps.items()
        ]
        self.recipes = {recipe.name: recipe for recipe in recipes}
        # For each file that can be made, the datasets that it is made from.
        self._sources: dict[Path, tuple[str, ...]] = {
            dataset_path(name): (name,) for name in self.recipes
        }
        for name, plate in figures.FIGURES.items():
            self._sources |= dict.fromkeys(figure_files(name), plate.studies)
        for volume in VOLUMES.values():
            self._sources |= dict.fromkeys([volume.page, *volume.tables], volume.studies)
        sweeps = [dataset_path(sweep_dataset(name)) for name in config.sweeps]
        self._named = {name: [dataset_path(sweep_dataset(name))] for name in config.sweeps}
        self._named |= {name: [dataset_path(name)] for name in self.recipes}
        self._named |= {
            alias: figure_files(name) for name in figures.FIGURES for alias in (name, name[:5])
        }
        for name, volume in VOLUMES.items():
            pictures = [file for figure in volume.figures for file in figure_files(figure)]
            self._named[name] = [volume.page, *volume.tables, *pictures]
        self._named |= {"sweeps": sweeps, "all": self._named["paper"] + sweeps}

    def files(self, *targets: str) -> list[Path]:
        files: list[Path] = []
        for target in targets:
            path = Path(os.path.relpath(target or "."))
            if target not in self._named and path not in self._sources:
                known = [*self._named, *map(str, self._sources)]
                raise InputError(unknown_key_message(target, known, "target"))
            files += self._named.get(target, [path])
        return list(dict.fromkeys(files))

    def recipes_for(self, files: list[Path]) -> list[Recipe]:
        """Each after those that it needs."""
        needed = {name for file in files for name in self._sources[file]}
        for name in reversed(self.recipes):
            needed |= set(self.recipes[name].needs if name in needed else ())
        return [recipe for name, recipe in self.recipes.items() if name in needed]

    def volume_json(self, name: str) -> str:
        """The part of the config that a report shows. The cluster changes no result."""
        config = self.config.model_dump(
            mode="json", include={"preset", "seed", "studies", "sweeps"}, exclude_none=True
        )
        config["studies"] = {study: config["studies"][study] for study in VOLUMES[name].studies}
        if name != "paper" or not config["sweeps"]:
            del config["sweeps"]
        return json.dumps([self.config.preset_label, config])
