"""Moved to sdtr.paper.figures.registry."""

from pkgutil import resolve_name

PAPER, EXTENSIONS, FIGURES = (
    resolve_name(f"sdtr.paper.figures.registry:{name}")
    for name in ("PAPER", "EXTENSIONS", "FIGURES")
)
