"""The model's parameters and their validity."""

from sdtr.model.mask import Mask
from sdtr.model.parameters import AXES, GEOMETRY, RATES, SYMBOLS, Model, largest_stable_dt

__all__ = ["AXES", "GEOMETRY", "RATES", "SYMBOLS", "Mask", "Model", "largest_stable_dt"]
