"""How an analysis says that a point's data give no estimate."""

from typing import Literal

import xarray as xr

from sdtr.errors import InputError

# "converged" is the only status of a point with all its estimates; docs/analyses.md has the rest.
Status = Literal["converged", "no_transition", "unresolved", "too_little_data", "misses_w_c"]


class FunctionError(InputError):
    """A user's own code has failed. The message names its file and line."""


class DeclinedError(Exception):
    """`partial` holds what could be measured all the same, such as the curves to look at."""

    def __init__(self, status: Status, message: str, partial: xr.Dataset | None = None) -> None:
        super().__init__(message)
        self.status, self.message = status, message
        self.partial = xr.Dataset() if partial is None else partial
