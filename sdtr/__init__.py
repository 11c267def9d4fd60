"""An epidemic on the square lattice that spreads through a diffusing, decaying signal."""

__version__ = "0.1.0"
