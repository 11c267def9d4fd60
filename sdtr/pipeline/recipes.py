"""The steps of the workflow: measure, analyse, draw, and write tables and pages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from sdtr.errors import InputError
from sdtr.execution.plans import Plan
from sdtr.measure.prices import Price
from sdtr.paper.studies.study import Part, Raw
from sdtr.pipeline.fingerprints import code_hash, fingerprint
from sdtr.schema import plain_errors
from sdtr.store.layout import HERE, RAW_PREFIX, Folder


@dataclass(frozen=True)
class Measuring:
    """A step that simulates what the store lacks, and writes a raw dataset."""

    name: str
    # Called only if the step is wanted: a model need not suit a study that nobody asks for.
    make_parts: Callable[[], Mapping[str, Part]]
    folder: Folder = HERE
    inputs: tuple[Path, ...] = ()

    @property
    def outputs(self) -> list[Path]:
        return [self.folder.dataset(self.name)]

    @property
    def label(self) -> str:
        return self.name.removeprefix(RAW_PREFIX)

    @cached_property
    def parts(self) -> Mapping[str, Part]:
        try:
            with plain_errors():
                return self.make_parts()
        except InputError as error:
            raise InputError(f"{self.label} cannot be made for this model: {error}") from None

    @cached_property
    def fingerprint(self) -> str:
        modules = {"measure.sweep"}
        for part in self.parts.values():
            modules |= {type(part).__module__} - {"sdtr.pipeline.sweeps"}
        identities = {name: part.identity() for name, part in self.parts.items()}
        return fingerprint(identities, code_hash(*sorted(modules)))

    def price(self) -> Price:
        return Price.of_all(part.price() for part in self.parts.values())

    def plan(self) -> Plan[dict[str, xr.Dataset]]:
        datasets = yield [part.plan() for part in self.parts.values()]
        return dict(zip(self.parts, datasets, strict=True))


@dataclass(frozen=True)
class Analysing:
    """A step that fits a raw dataset, and simulates nothing."""

    name: str
    inputs: tuple[Path, ...]  # the raw dataset; none for mean-field theory
    estimate: Callable[[Raw], xr.Dataset]
    settings: Any
    modules: tuple[str, ...]
    folder: Folder

    @property
    def outputs(self) -> list[Path]:
        return [self.folder.dataset(self.name)]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.settings, code_hash(*self.modules))


@dataclass(frozen=True)
class Showing:
    """A step that writes a figure, tables or a page, and fits nothing."""

    name: str
    inputs: tuple[Path, ...]
    outputs: list[Path]
    write: Callable[[], None]
    fingerprint: str
    folder: Folder


Step = Measuring | Analysing | Showing
