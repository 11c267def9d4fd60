"""A sweep as a config gives it: a grid, and the analyses to make of it."""

import unicodedata
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    create_model,
    model_validator,
)

from sdtr.analysis.registry import ANALYSES, check_served
from sdtr.measure.blocks import block_type, refuse_placement
from sdtr.measure.grid import Grid
from sdtr.measure.sweep import Description, Sweep
from sdtr.schema import Settings

_LONGEST_NAME = 60  # characters, which take up to four bytes each


class _Chosen(Settings):
    @property
    def chosen(self) -> dict[str, Settings]:
        return {name: block for name, block in self if block is not None}


def _as_blocks(given: Any) -> Any:
    """One name, a list of names and blocks, or a block with the settings of each."""
    blocks: dict[Any, Any] = {}
    for item in given if isinstance(given, list | tuple) else [given] * (given is not None):
        names = str(item).replace(",", " ").split()
        blocks |= item if isinstance(item, dict) else dict.fromkeys(names)
    return {str(name).lower(): {} if block is None else block for name, block in blocks.items()}


_fields: dict[str, Any] = {name: (block_type(name) | None, None) for name in ANALYSES}
_Blocks = create_model("Analyses", __base__=_Chosen, **_fields)
Analyses = Annotated[_Blocks, BeforeValidator(_as_blocks), Field(default_factory=_Blocks)]


class PlacedSweep(Grid):
    """Without ensembles of its own: each analysis places them around each point's w_c."""

    analyses: Analyses
    description: Description = ""


class GivenSweep(Sweep):
    """With an ensemble at each point. If w is an axis, the analyses work on those."""

    analyses: Analyses

    @model_validator(mode="after")
    def _check_analyses(self) -> Self:
        for name, block in self.analyses.chosen.items() if "w" in self.grid else ():
            check_served(name, len(self.grid["w"]), self.per_realization)
            refuse_placement(name, block)
        return self

    def identity(self) -> dict[str, Any]:
        return {key: item for key, item in super().identity().items() if key != "analyses"}


def _sweep(block: Any) -> GivenSweep | PlacedSweep:
    if not isinstance(block, dict) or not block.get("analyses"):
        return GivenSweep.model_validate(block)
    if isinstance(grid := block.get("grid"), dict) and "w" in grid:
        return GivenSweep.model_validate(block | {"groups": True})
    own = [
        key for key in block if key in Sweep.model_fields and key not in PlacedSweep.model_fields
    ]
    if own and not {"t_max", "realizations"} <= set(own):
        raise ValueError(
            f"{own[0]} is for ensembles at a given w, but this grid has none: remove it, or give "
            "the analysis its own settings, as in `analyses: {spreading: {realizations: 5000}}`"
        )
    return (GivenSweep if own else PlacedSweep).model_validate(block)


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


Sweeps = Annotated[
    dict[str, Annotated[GivenSweep | PlacedSweep, PlainValidator(_sweep), SerializeAsAny()]],
    BeforeValidator(_check_names),
]
