"""Shared memory through which other threads stop running kernels, and see that they are alive."""

import numpy as np

from sdtr.errors import SdtrError


class Stopped(SdtrError):
    """A kernel was stopped before it had finished a realization."""


class Stopper:
    """Kernels hold no GIL, so they poll this memory. Any number of them may share it."""

    def __init__(self) -> None:
        self.record = np.zeros(1, [("stop", np.int64), ("work", np.int64)])[0]

    def stop(self) -> None:
        """For good. Safe in a signal handler."""
        self.record["stop"] = 1

    @property
    def is_stopped(self) -> bool:
        return bool(self.record["stop"])

    @property
    def work(self) -> int:
        """Rises while a kernel runs. Kernels that share a stopper may lose some of the count."""
        return int(self.record["work"])

    def check(self) -> None:
        if self.is_stopped:
            raise Stopped("the simulation was stopped")
