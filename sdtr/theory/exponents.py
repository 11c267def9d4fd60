"""Critical exponents of two-dimensional dynamic percolation.

NU, BETA and GAMMA are exact. D_MIN is from Zhou, Yang, Deng and Ziff, arXiv:1112.3428.
"""

NU = 4 / 3
BETA = 5 / 36
GAMMA = 43 / 18
D_MIN = 1.13077

NU_PARALLEL = NU * D_MIN
DELTA = BETA / NU_PARALLEL
Z_SP = 2 / D_MIN
THETA = Z_SP - 2 * DELTA - 1
FRACTAL_DIMENSION = 2 - BETA / NU
TAU = 1 + 2 / FRACTAL_DIMENSION
OMEGA = 72 / 91  # the leading correction falls as size^-OMEGA (Ziff, arXiv:1101.0807)
OMEGA_TIME = OMEGA * FRACTAL_DIMENSION / D_MIN  # the same correction, as a power of time
