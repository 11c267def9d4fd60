"""A tissue, two dishes and a tiled mask."""

import math

import numpy as np

TISSUE, DISH, DEEP = {"dimension": 3}, {"medium": 1}, {"medium": math.inf}
PATTERN = np.array([[1, 0, 1, 1], [1, 1, 1, 0], [0, 1, 1, 1]])
