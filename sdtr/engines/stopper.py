"""Shared memory through which other threads stop running kernels, and see that they are alive."""

import numpy as np

from sdtr.errors import SdtrError


class Stopped(SdtrError):
    """A kernel was stopped before it had finished a realization."""


class Stopper:
    """A flag that kernels poll, since they hold no GIL. Any number of them may share it."""

    def __init__(self) -> None:
        self.record = np.zeros(1, [("stop", np.int64), ("work", np.int64)])[0]

    def stop(self) -> None:
        """Stop the kernels for good. This is safe in a signal handler."""
        self.record["stop"] = 1

    @property
    def is_stopped(self) -> bool:
        return bool(self.record["stop"])

    @property
    def work(self) -> int:
        """Return a count that rises while a kernel runs. Kernels that share it may lose some."""
        return int(self.record["work"])

    def check(self) -> None:
        if self.is_stopped:
            raise Stopped("the simulation was stopped")
