"""Datasets in, Matplotlib figures and their numbers out."""

import os
import sys
from contextlib import suppress

from sdtr.errors import InputError


def _import_matplotlib() -> None:
    """Import Matplotlib whatever backend MPLBACKEND names, since our figures use none."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    except UnicodeDecodeError:
        raise InputError("Matplotlib cannot read your matplotlibrc: save it as UTF-8") from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend


if "matplotlib" not in sys.modules:
    _import_matplotlib()
