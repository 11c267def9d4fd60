"""An analysis has one block of settings, of which a part places ensembles and a part fits them."""

from functools import cache
from typing import Any, TypeVar

from pydantic import create_model

from sdtr.analysis.registry import analysis
from sdtr.errors import InputError
from sdtr.measure import critical
from sdtr.measure.settings import Precision
from sdtr.measure.survey import placement_type
from sdtr.schema import Settings

Part = TypeVar("Part", bound=Settings)


@cache
def block_type(name: str) -> Any:
    return create_model(name.title(), __base__=(placement_type(name), analysis(name).settings))


def _part(kind: type[Part], blocks: tuple[Settings, ...]) -> Part:
    """Build settings from the keys that were given. Later blocks lie over earlier ones."""
    given = {key: getattr(block, key) for block in blocks for key in block.model_fields_set}
    return kind(**{key: item for key, item in given.items() if key in kind.model_fields})


def placement_in(name: str, *blocks: Settings) -> Precision:
    return _part(placement_type(name), blocks)


def fit_in(name: str, *blocks: Settings) -> Settings:
    fit: Settings = _part(analysis(name).settings, blocks)
    return fit


def varies_w(*blocks: Settings) -> bool:
    """Say whether an analysis with these settings works along w, as all but a search can only."""
    return _part(critical.Placement, blocks).vary == "w"


def refuse_placement(name: str, block: Settings) -> None:
    """Refuse settings that place ensembles, where the ensembles exist already."""
    if placing := sorted(block.model_fields_set - set(analysis(name).settings.model_fields)):
        raise InputError(
            f"{name}: {placing[0]} says how to place ensembles around w_c, but these are given: "
            "remove it"
        )
