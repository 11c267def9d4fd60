"""What an analysis is. The built-in ones and a user's own function all take this form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import xarray as xr

from sdtr.analysis.groups import CURVE_SUMS
from sdtr.analysis.status import Findings
from sdtr.errors import InputError
from sdtr.model import Model
from sdtr.schema import Settings

Fit = TypeVar("Fit", bound=Settings)
_Fit_contra = TypeVar("_Fit_contra", bound=Settings, contravariant=True)


class Estimator(Protocol[_Fit_contra]):
    def __call__(self, point: xr.Dataset, model: Model, fit: _Fit_contra, /) -> Findings:
        """Return the estimates from one point's raw ensembles, each with its error in
        `<name>_se`. Raise DeclinedError if the data give none."""


@dataclass(frozen=True)
class Analysis(Generic[Fit]):
    name: str
    settings: type[Fit]
    estimate: Estimator[Fit]
    estimates: tuple[str, ...] = ()  # those that even a declined point has, as NaN
    tested: tuple[str, ...] = ()  # those whose fits must describe the data
    held_to_tolerance: str = ""  # the one whose error the setting `tolerance` bounds
    fewest_rates: int = 1  # the values of w that given ensembles must have
    reads: tuple[str, ...] = CURVE_SUMS  # the variables that they must have
    # The same analysis for a search in another parameter than w, if it has one.
    varying: Callable[[str], "Analysis[Fit]"] | None = None
    function: str = ""  # for a user's own, as FILE:NAME
    source_hash: str = ""  # of that file

    def check_served(self, rates: int, has_outcomes: bool) -> None:
        """Refuse ensembles at given values of w that this analysis cannot work on."""
        if rates < self.fewest_rates:
            raise InputError(
                f"{self.name} needs at least {self.fewest_rates} values of w, not {rates}: add "
                "more, or leave w out of the grid to have them placed around w_c"
            )
        if "size" in self.reads and not has_outcomes:
            raise InputError(
                f"{self.name} needs the outcome of each realization: set per_realization"
            )
