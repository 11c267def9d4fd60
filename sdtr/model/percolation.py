"""The critical exponents of dynamic percolation, which is the model's universality class."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Percolation:
    """The exponents of dynamic percolation in one dimension. Scaling relations give the others."""

    dimension: int
    nu: float
    beta: float
    d_min: float
    omega: float  # the leading correction to scaling falls as size^-omega
    omega_error: float = 0.0

    @property
    def gamma(self) -> float:
        return self.dimension * self.nu - 2 * self.beta

    @property
    def fractal_dimension(self) -> float:
        return self.dimension - self.beta / self.nu

    @property
    def sigma(self) -> float:
        return 1 / (self.nu * self.fractal_dimension)

    @property
    def tau(self) -> float:
        return 1 + self.dimension / self.fractal_dimension

    @property
    def nu_parallel(self) -> float:
        return self.nu * self.d_min

    @property
    def delta(self) -> float:
        return self.beta / self.nu_parallel

    @property
    def z_sp(self) -> float:
        return 2 / self.d_min

    @property
    def theta(self) -> float:
        return self.dimension * self.z_sp / 2 - 2 * self.delta - 1

    @property
    def omega_time(self) -> float:
        """Return the leading correction, as a power of time."""
        return self.omega * self.fractal_dimension / self.d_min

    @property
    def mean_lifetime(self) -> float:
        """Return the power by which the mean lifetime of all clusters diverges below the
        transition."""
        return self.nu_parallel - self.beta

    @property
    def mean_radius(self) -> float:
        """Return the power by which the mean radius of all clusters diverges below the
        transition."""
        return self.nu - self.beta

    @property
    def front_speed(self) -> float:
        """Return the power by which the speed of a front vanishes at the transition."""
        return self.nu_parallel - self.nu

    @property
    def area_speed(self) -> float:
        """Return the power by which a speed from the mean number of removed cells vanishes.

        That speed also carries the survival probability and the cluster's density.
        """
        return self.front_speed + 2 * self.beta / self.dimension

    @property
    def range_power(self) -> float:
        """Return the power of λ/𝒟 by which w_c approaches mean-field theory, by Ginzburg's
        criterion."""
        return self.dimension / (6 - self.dimension)


# Picks one exponent, whichever the dimension turns out to be.
Exponent = Callable[[Percolation], float]

# ν and β are exact. d_min is from Zhou, Yang, Deng and Ziff, arXiv:1112.3428, and Ω from Ziff,
# arXiv:1101.0807.
PLANE = Percolation(2, nu=4 / 3, beta=5 / 36, d_min=1.13077, omega=72 / 91)
# From 1/ν, β/ν and d_min of Wang, Zhou, Zhang, Garoni and Deng, arXiv:1302.0421. Ω lies midway
# between their 0.48 and the 0.64 of Lorenz and Ziff, arXiv:cond-mat/9710044.
TISSUE = Percolation(
    3, nu=1 / 1.1410, beta=0.47705 / 1.1410, d_min=1.3756, omega=0.56, omega_error=0.08
)
PERCOLATION = {each.dimension: each for each in (PLANE, TISSUE)}
