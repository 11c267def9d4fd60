"""What an estimator says of one point: its estimates, and any reason to doubt them."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

import xarray as xr

from sdtr.errors import InputError, LimitError

# A point has converged if there is no doubt about it; docs/analyses.md explains the rest.
Status = Literal[
    "converged", "no_transition", "always_spreads", "unresolved", "too_little_data", "misses_w_c"
]
_SHORTAGES = {errno.ENOMEM, errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.EAGAIN}
_SHORTAGES |= {errno.EIO, errno.ESTALE}


class Doubt(NamedTuple):
    """A reason why a point has not converged."""

    status: Status
    message: str


@dataclass(frozen=True)
class Findings:
    """What an analysis found at one point. Its `notes` cast no doubt on the estimates."""

    estimates: xr.Dataset
    doubts: Sequence[Doubt] = ()
    notes: Sequence[str] = ()


class FunctionError(InputError):
    """A user's own code has failed. The message names its file and line."""


def is_machine_failure(error: BaseException) -> bool:
    """Say whether an error is due to the machine, as a lack of memory is, and not to the data.

    It must fail the whole step, since a point's status is stored and never tried again.
    """
    if isinstance(error, FunctionError) and error.__cause__:
        return is_machine_failure(error.__cause__)
    if isinstance(error, OSError):
        return error.errno in _SHORTAGES
    return isinstance(error, MemoryError | ImportError)


def bug_message(error: Exception) -> str:
    """Return the message of a point at which sdtr itself has failed."""
    return f"sdtr failed at this point, which is worth reporting ({type(error).__name__}: {error})"


def failure_message(error: Exception) -> str:
    """Return the message of a point whose simulation has failed, for whatever cause."""
    return str(error) if isinstance(error, InputError | LimitError) else bug_message(error)


class DeclinedError(Exception):
    """The data give no estimate. `partial` holds what could be measured all the same, such as
    the curves to look at."""

    def __init__(self, status: Status, message: str, partial: xr.Dataset | None = None) -> None:
        super().__init__(message)
        self.status, self.message = status, message
        self.partial = xr.Dataset() if partial is None else partial

    @property
    def doubt(self) -> Doubt:
        return Doubt(self.status, self.message)


@contextmanager
def keeping_if_declined(partial: xr.Dataset) -> Iterator[None]:
    """Give a point these variables even if it is declined within the block."""
    try:
        yield
    except DeclinedError as reason:
        raise DeclinedError(reason.status, reason.message, partial) from None
