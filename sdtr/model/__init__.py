"""The model's parameters and their validity."""

from sdtr.model.mask import Mask
from sdtr.model.parameters import AXES, RATES, Model, largest_stable_dt

__all__ = ["AXES", "RATES", "Mask", "Model", "largest_stable_dt"]
