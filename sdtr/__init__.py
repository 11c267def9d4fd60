"""An epidemic on the square lattice that spreads through a diffusing, decaying signal.

The names in __all__ are the public interface; docs/interface.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdtr.resources import SNAKEFILE
from sdtr.resources import __version__ as __version__

if TYPE_CHECKING:
    from sdtr.api.analysis import analyse, mft, plot
    from sdtr.api.fitting import fit
    from sdtr.api.simulation import events, find_critical, simulate, snapshots, sweep
    from sdtr.errors import InputError, SdtrError
    from sdtr.model import Model
    from sdtr.threshold.base import CriticalPoint

__all__ = [
    "SNAKEFILE",
    "CriticalPoint",
    "InputError",
    "Model",
    "SdtrError",
    "analyse",
    "events",
    "find_critical",
    "fit",
    "mft",
    "plot",
    "simulate",
    "snapshots",
    "sweep",
]
_HOMES = {  # the others are in api.simulation
    "CriticalPoint": "threshold.base",
    "InputError": "errors",
    "Model": "model",
    "SdtrError": "errors",
    "analyse": "api.analysis",
    "fit": "api.fitting",
    "mft": "api.analysis",
    "plot": "api.analysis",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'sdtr' has no attribute {name!r}")
    return getattr(import_module(f"sdtr.{_HOMES.get(name, 'api.simulation')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
