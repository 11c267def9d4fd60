"""What a config can make, and what each target of `sdtr run` stands for."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from sdtr.errors import InputError
from sdtr.pipeline.config import Config
from sdtr.pipeline.recipes import Measuring, Step
from sdtr.pipeline.steps import study_steps, sweep_steps, volume_steps
from sdtr.pipeline.volumes import VOLUMES
from sdtr.schema import plain_errors, to_path, unknown_key_message
from sdtr.store.layout import HERE, RAW_PREFIX, Folder, sweep_dataset


def _outputs(steps: Iterable[Step]) -> list[Path]:
    return [file for step in steps for file in step.outputs]


class Catalogue:
    def __init__(self, config: Config, folder: Folder = HERE) -> None:
        self.config = config
        with plain_errors():
            sweeps = {name: list(sweep_steps(config, name, folder)) for name in config.sweeps}
        steps = [*study_steps(config, folder), *volume_steps(config, folder)]
        steps += [step for own in sweeps.values() for step in own]
        self.steps, raw = steps, folder.root / RAW_PREFIX
        self.sweep_of = {step.name: name for name, own in sweeps.items() for step in own}
        self._makers = {file: step for step in steps for file in step.outputs}
        self.measurings = {step.name: step for step in steps if isinstance(step, Measuring)}
        self._named = {
            name: [file for file in _outputs(own[::-1]) if not file.is_relative_to(raw)]
            for name, own in sweeps.items()
        }
        of_sweeps = [file for files in self._named.values() for file in files]
        self._named |= {sweep_dataset(name): self._named[name][-1:] for name in sweeps}
        self._named |= {name: [folder.dataset(name)] for name, _ in config.studies}
        for name, volume in VOLUMES.items():
            pictures = {figure: folder.figure(figure) for figure in volume.figures}
            self._named |= pictures | {figure[:5]: files for figure, files in pictures.items()}
            self._named[name] = [folder.root / file for file in (volume.page, *volume.tables)]
            self._named[name] += [file for files in pictures.values() for file in files]
        self._named |= {"sweeps": of_sweeps, "all": self._named["paper"] + of_sweeps}

    def files(self, *targets: str) -> list[Path]:
        files: list[Path] = []
        for target in targets:
            name = target.rstrip("/")  # as the shell completes a folder of that name
            files += self._named[name] if name in self._named else [self._file_at(target)]
        return list(dict.fromkeys(files))

    def requested(self, targets: Sequence[str]) -> list[Path]:
        """Return the files that a command's targets stand for. Refuse targets without any."""
        if files := self.files(*targets or ["all"]):
            return files
        raise InputError("the config has no sweeps: add a `sweeps` block; `sdtr init` shows one")

    def _file_at(self, target: str) -> Path:
        """Return the output that a target names, however it is spelled, as results/ is often a
        link."""
        if Path(target) in self._makers:
            return Path(target)
        real = os.path.realpath(to_path(target or "."))
        for file in self._makers:
            if os.path.realpath(file) == real:
                return file
        known = [*self._named, *map(str, self._makers)]
        raise InputError(unknown_key_message(target, known, "target"))

    def maker(self, file: str | Path) -> Step:
        return self._makers[Path(file)]

    def steps_for(self, files: Iterable[Path]) -> list[Step]:
        """Return the steps that make these files, each after those that it needs."""
        steps: dict[Path, Step] = {}
        for step in map(self.maker, files):
            steps |= {each.outputs[0]: each for each in (*self.steps_for(step.inputs), step)}
        return list(steps.values())
