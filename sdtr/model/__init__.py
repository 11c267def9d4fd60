"""The model's parameters and their validity."""

from sdtr.model.mask import Mask
from sdtr.model.parameters import RATES, Model, largest_stable_dt

__all__ = ["RATES", "Mask", "Model", "largest_stable_dt"]
