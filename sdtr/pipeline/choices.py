"""The `analyses` block of a config: built-in analyses, and users' functions as FILE:NAME."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    create_model,
    model_serializer,
    model_validator,
)

from sdtr.analysis.registry import ANALYSES
from sdtr.analysis.user_code import is_reference, split_reference
from sdtr.measure.blocks import block_type
from sdtr.schema import Settings, to_path, unknown_key_message

_TAKEN_NAMES = (*ANALYSES, "curves")  # of files beside those of a user's analysis


def as_blocks(given: Any) -> dict[str, Any]:
    """Read one name, a list of names and blocks, or a block with the settings of each."""
    blocks: dict[Any, Any] = {}
    for item in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if callable(item):
            raise ValueError("a config names a function by its file, as in extra.py:burden")
        if isinstance(item, dict):
            blocks |= item
        else:
            names = [item] if is_reference(item) else str(item).replace(",", " ").split()
            blocks |= dict.fromkeys(names)
    return {
        name if is_reference(name) else str(name).lower(): {} if block is None else block
        for name, block in blocks.items()
    }


def anchored(given: Any, folder: Path) -> dict[str, Any]:
    """Return the block with the files of users' functions taken from this folder."""

    def anchor(reference: str) -> str:
        file, name = split_reference(reference)
        return f"{to_path(file, folder).absolute()}:{name}"

    return {anchor(k) if is_reference(k) else k: block for k, block in as_blocks(given).items()}


class _Chosen(Settings):
    """The analyses of a sweep. Its fields are the built-in ones, and its extra keys the users'."""

    model_config = ConfigDict(extra="allow")

    @property
    def chosen(self) -> dict[str, Settings]:
        return {name: block for name, block in self if name in ANALYSES and block is not None}

    @property
    def own(self) -> dict[str, dict[str, Any]]:
        """Return the settings of users' functions, by FILE:NAME."""
        return self.model_extra or {}

    @model_validator(mode="after")
    def _check_own(self) -> Self:
        taken = set(_TAKEN_NAMES)
        for reference, block in self.own.items():
            if not is_reference(reference):
                unknown = unknown_key_message(reference, ANALYSES)
                raise ValueError(f"{unknown} (a function of your own is written extra.py:burden)")
            _, name = split_reference(reference)
            if not isinstance(block, dict):
                raise ValueError(f"{name}: expected a block of `key: value` lines, got {block!r}")
            if name.casefold() in taken:
                raise ValueError(
                    f"the files of {name} would have another analysis's name: rename it"
                )
            taken.add(name.casefold())
        return self

    @model_serializer(mode="wrap")
    def _without_folders(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave the folders out of functions' names, so that a report is the same wherever it
        lies."""
        return {Path(name).name: block for name, block in serialize(self).items()}


_fields: dict[str, Any] = {name: (block_type(name) | None, None) for name in ANALYSES}
_Blocks = create_model("Analyses", __base__=_Chosen, **_fields)
Analyses = Annotated[_Blocks, BeforeValidator(as_blocks), Field(default_factory=_Blocks)]
