"""The nine rates, the time step, and the options that go beyond the paper."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sdtr.errors import InputError
from sdtr.model.mask import Mask, to_mask
from sdtr.model.percolation import PERCOLATION
from sdtr.model.sites import MAX_IRRADIATED_RADIUS, Sites
from sdtr.model.space import Space
from sdtr.schema import NonNegative, Number, Settings, plain_errors, to_number

RATES = ("D", "decay", "mu", "nu", "w", "w_ts", "w_tr", "w_ds", "w_dr")
# The parameters that are numbers, and so can vary over the points of a sweep.
AXES = (
    *(*RATES, "dt", "power", "dilution", "dimension", "medium"),
    *("irradiated_radius", "irradiated_fraction"),
)
# Data from before these existed are of the plane, and may use their names for something else.
GEOMETRY = ("dimension", "medium", "tile")
_LARGEST_BALL = 140  # has about as many sites as the largest disc


def _to_layers(given: Any) -> float:
    if (layers := to_number(given)) < 0 or not (layers.is_integer() or layers == math.inf):
        raise ValueError(f"{given!r} is no number of layers: give a whole one from 0, or inf")
    return layers


def _to_dimension(given: Any) -> int:
    if (dimension := to_number(given)) not in PERCOLATION:
        raise ValueError(f"must be 2 for a plane of cells or 3 for a tissue, not {dimension:g}")
    return int(dimension)


def largest_stable_dt(space: Space) -> float:
    """Return the longest step that keeps the signal positive, rounded down to four digits."""
    low, high = 0.0, 1 / space.hop_rate
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if space.is_stable(middle) else (low, middle)
    digits = 3 - math.floor(math.log10(low))
    return float(math.floor(low * 10**digits) / 10**digits)


class Model(Settings):
    """The epidemic. The defaults are the paper's base parameters; see docs/model.md."""

    D: Annotated[Number, Field(ge=0)] = 0.02
    decay: NonNegative = 0.05
    mu: NonNegative = 0.5
    nu: NonNegative = 0.1
    w: NonNegative = 0.2972
    w_ts: NonNegative = 0.2
    w_tr: NonNegative = 0.2
    w_ds: NonNegative = 0.2
    w_dr: NonNegative = 0.2
    dt: NonNegative = 0.4
    power: Annotated[Number, Field(ge=1, le=16)] = 1.0
    dilution: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    dimension: Annotated[int, BeforeValidator(_to_dimension)] = 2
    medium: Annotated[float, BeforeValidator(_to_layers)] = 0.0
    mask: Annotated[Mask | None, BeforeValidator(to_mask)] = None
    tile: bool = False
    irradiated_radius: Annotated[Number, Field(ge=0, le=MAX_IRRADIATED_RADIUS)] = 0.0
    irradiated_fraction: Annotated[Number, Field(ge=0, le=1)] = 1.0
    irradiated_sites: Sites = ()

    if not TYPE_CHECKING:

        def __init__(self, **parameters: Any) -> None:
            with plain_errors():
                super().__init__(**parameters)

        # Nested in other settings, pydantic must validate directly to keep the key's path.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def renamed(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "lambda" in given and "decay" in given:
            raise InputError("'lambda' and 'decay' are one parameter: give only one")
        return {"decay" if key == "lambda" else key: value for key, value in given.items()}

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.tile and self.mask is None:
            raise ValueError("tile repeats a mask, but there is none: give a mask, or remove tile")
        if self.dimension == 2:
            return self
        if self.medium:
            raise ValueError("a medium lies on a plane of cells: set medium=0, or dimension=2")
        if self.mask is not None:
            raise ValueError("a mask is flat, so it needs dimension=2: in a tissue use dilution")
        if self.irradiated_radius > _LARGEST_BALL:
            raise ValueError(f"irradiated_radius is at most {_LARGEST_BALL} in a tissue: lower it")
        return self

    @model_validator(mode="after")
    def _check_stability(self) -> Self:
        if not (space := self.space).is_stable(self.dt):
            raise ValueError(
                f"dt={self.dt:g} is unstable at D={self.D:g} ({space.neighbours} D dt must not "
                f"exceed exp(-decay dt)): the largest valid dt is {largest_stable_dt(space)}"
            )
        return self

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.irradiated_sites and self.irradiated_radius:
            raise ValueError("give irradiated_sites or irradiated_radius, not both")
        if self.mask is not None:
            for x, y in self.named_sites:
                if not self.mask.holds_cell(x, y, self.tile):
                    raise ValueError(
                        f"mask has no cell at the irradiated site ({x}, {y}), counted from its "
                        "centre: change the mask or irradiated_sites"
                    )
        return self

    def replace(self, **changes: Any) -> "Model":
        """A validated copy with some parameters changed."""
        return Model(**{**dict(self), **self.renamed(changes)})

    def without_mask(self) -> "Model":
        """Return the same model on a lattice that has a cell on every site, but for dilution."""
        return self.replace(mask=None, tile=False)

    def identity(self) -> dict[str, Any]:
        """The physics as plain JSON. Options at their defaults are left out, so that a new
        option never changes the key of stored work."""
        changed = self.model_dump(mode="json", exclude_defaults=True)
        plain = {name: getattr(self, name) for name in (*RATES, "dt")} | changed
        if self.uniform_signal:
            plain["D"] = "inf"
        if self.mask is not None:
            plain["mask"] = self.mask.digest()
        return plain

    @property
    def space(self) -> Space:
        """The geometry, its class of percolation, and the reach of the signal in it."""
        return Space(self.D, self.decay, self.dimension, self.medium)

    @property
    def uniform_signal(self) -> bool:
        return math.isinf(self.D)

    @property
    def named_sites(self) -> tuple[tuple[int, ...], ...]:
        """Irradiated sites that hold a cell whatever the dilution; a disc has none."""
        return () if self.irradiated_radius else self.irradiated_sites or ((0, 0),)

    @property
    def w_t(self) -> float:
        """Total rate out of state T."""
        return self.w + self.w_ts + self.w_tr

    @property
    def w_d(self) -> float:
        """Total rate out of state D."""
        return self.w_ds + self.w_dr

    @property
    def emission_chance(self) -> float:
        """The chance p that a T cell emits, which is percolation's own control parameter."""
        return self.w / self.w_t if self.w else 0.0

    @property
    def signal_lifetime(self) -> float:
        """The time integral of one unit of signal, as the stepped cells see it."""
        if self.decay == 0:
            return math.inf
        return self.dt / -math.expm1(-self.decay * self.dt) if self.dt else 1 / self.decay

    @property
    def hits_per_emission(self) -> float:
        """On average, counting those that fall on empty sites or busy cells."""
        return (self.mu + self.nu) * self.signal_lifetime

    @property
    def removal_probability(self) -> float:
        """The chance that a cell which leaves S ends in R before it is S again."""
        from_d = self.w_dr / self.w_d if self.w_d else 0.0
        from_t = (self.w_tr + self.w * from_d) / self.w_t if self.w_t else 0.0
        total = self.mu + self.nu
        return (self.nu + self.mu * from_t) / total if total else from_d
