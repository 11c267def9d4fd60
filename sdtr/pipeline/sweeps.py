"""A sweep as a config gives it: a grid, and the analyses to make of it."""

import unicodedata
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, SerializeAsAny, model_validator

from sdtr.analysis.registry import analysis
from sdtr.analysis.user_code import is_reference
from sdtr.measure.blocks import refuse_placement, varies_w
from sdtr.measure.grid import Grid
from sdtr.measure.sweep import Description, Sweep
from sdtr.pipeline.choices import Analyses, as_blocks

_LONGEST_NAME = 60  # characters, which take up to four bytes each


class PlacedSweep(Grid):
    """A sweep without ensembles of its own, whose analyses place them around each point's w_c."""

    analyses: Analyses
    description: Description = ""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        along_w = any(map(varies_w, self.analyses.chosen.values()))
        if along_w and self.points and "w" in self.points.parameters:
            raise ValueError(
                "the analyses place w around w_c, so the column w of `points` would play no part: "
                "remove it, or add t_max and realizations to simulate the rows too"
            )
        return self


class GivenSweep(Sweep):
    """A sweep with an ensemble at each point. If w is an axis, the analyses work on those."""

    analyses: Analyses

    @model_validator(mode="after")
    def _check_analyses(self) -> Self:
        for name, block in self.analyses.chosen.items():
            if "w" in self.grid and varies_w(block):
                analysis(name).check_served(len(self.grid["w"]), self.per_realization)
                refuse_placement(name, block)
        return self

    def identity(self) -> dict[str, Any]:
        return {key: item for key, item in super().identity().items() if key != "analyses"}


def _only_searches(block: dict[str, Any]) -> bool:
    """Say whether a sweep asks for nothing but a search in another parameter than w."""
    blocks = as_blocks(block["analyses"])
    settings = blocks.pop("critical", None)
    varied = settings.get("vary", "w") if isinstance(settings, dict) else "w"
    return not blocks and str(varied).strip().lower() != "w" and "t_max" not in block


def _sweep(block: Any) -> GivenSweep | PlacedSweep:
    if not isinstance(block, dict) or not block.get("analyses"):
        return GivenSweep.model_validate(block)
    if isinstance(grid := block.get("grid"), dict) and "w" in grid and not _only_searches(block):
        return GivenSweep.model_validate(block | {"groups": True})
    if any(map(is_reference, as_blocks(block["analyses"]))):
        if not {"t_max", "realizations"} <= set(block):
            raise ValueError(
                "a function of your own works on the sweep's ensembles: add t_max and realizations"
            )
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
    """Refuse a sweep's name unless it can be one file name under results/sweeps/."""
    if not isinstance(sweeps, dict):
        return sweeps
    seen: dict[str, str] = {}
    for name in sweeps:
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
