"""The datasets that a config defines, studies and sweeps alike."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from sdtr.execution.plans import Plan
from sdtr.measure.grid import Sweep, sweep_plan
from sdtr.paper.base import Context
from sdtr.paper.published import published
from sdtr.paper.registry import STUDIES
from sdtr.resources import source_hash
from sdtr.schema import Settings
from sdtr.store.datasets import software_attributes

_SWEEP_CODE = ("model", "engines", "analysis", "measure")
_STUDY_CODE = (*_SWEEP_CODE, "theory", "paper")


@dataclass(frozen=True)
class Recipe:
    name: str
    settings: Settings
    seed: int

    @property
    def needs(self) -> tuple[str, ...]:
        return () if isinstance(self.settings, Sweep) else STUDIES[self.name].needs

    def plan(self, upstream: Mapping[str, xr.Dataset]) -> Plan[xr.Dataset]:
        if isinstance(self.settings, Sweep):
            return (yield from sweep_plan(self.settings))
        dataset = yield from STUDIES[self.name].plan(self.settings, Context(self.seed, upstream))
        described = {
            "study": self.name,
            "settings": self.settings.model_dump_json(),
            "seed": self.seed,
        }
        return dataset.drop_attrs(deep=False).assign_attrs(described | software_attributes())

    @cached_property
    def fingerprint(self) -> str:
        """Changes with everything that the dataset depends on, but for upstream datasets."""
        if isinstance(self.settings, Sweep):
            parts: list[Any] = [self.settings.identity(), source_hash(*_SWEEP_CODE)]
        else:
            settings = self.settings.model_dump(mode="json")
            parts = [settings, self.seed, published().parameters, source_hash(*_STUDY_CODE)]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
