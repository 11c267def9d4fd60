"""The start of a local worker's process."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec

from distributed import Nanny, Status

_guard = threading.Lock()
_hidden_specs: list[ModuleSpec | None] = []  # one for each start under way; the first is the real


@contextmanager
def _without_the_main_script() -> Iterator[None]:
    """Keep new processes from running the user's script again, of which workers need nothing.

    multiprocessing imports the main module in each, unless that module's spec is named __main__.
    """
    main = sys.modules["__main__"]
    with _guard:
        _hidden_specs.append(main.__spec__)
        main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        with _guard:
            main.__spec__ = _hidden_specs.pop()


class LocalNanny(Nanny):
    """A nanny that needs no main guard in a script, and remembers why its worker did not start."""

    failure: str | None = None

    async def instantiate(self) -> Status:
        try:
            with _without_the_main_script():
                status = await super().instantiate()
        except Exception as error:
            cause = error.__cause__ or error  # Dask's own wrapping says only that it failed
            self.failure = f"{type(cause).__name__}: {cause}"
            raise
        self.failure = None if status == Status.running else "its process ended at once"
        return status
