"""The rates of the model, and the totals and chances that follow from them alone."""

from typing import Annotated

from pydantic import Field

from sdtr.schema import NonNegative, Number, Settings


class Rates(Settings):
    """The model's rates. Each field has its symbol as the title, and its help as the description.

    A new one is at once a flag, a config key, an axis and a parameter to search in.
    """

    D: Annotated[Number, Field(ge=0)] = Field(
        0.02, title="𝒟", description="Diffusion rate of the signal; inf for a uniform signal."
    )
    decay: NonNegative = Field(0.05, title="λ", description="Decay rate λ of the signal.")
    mu: NonNegative = Field(0.5, title="μ", description="S → T rate per unit of signal.")
    nu: NonNegative = Field(0.1, title="ν", description="S → R rate per unit of signal.")
    w: NonNegative = Field(
        0.2972, title="w", description="T → D rate, at which the signal is emitted."
    )
    w_ts: NonNegative = Field(0.2, title="w_TS", description="T → S rate.")
    w_tr: NonNegative = Field(0.2, title="w_TR", description="T → R rate.")
    w_ds: NonNegative = Field(0.2, title="w_DS", description="D → S rate.")
    w_dr: NonNegative = Field(0.2, title="w_DR", description="D → R rate.")

    @property
    def hit_rate(self) -> float:
        """Return the total rate out of state S, for each unit of signal."""
        return self.mu + self.nu

    @property
    def w_t(self) -> float:
        """Return the total rate out of state T."""
        return self.w + self.w_ts + self.w_tr

    @property
    def w_silent(self) -> float:
        """Return the rate at which a cell leaves state T without emitting."""
        return self.w_ts + self.w_tr

    @property
    def w_d(self) -> float:
        """Return the total rate out of state D."""
        return self.w_ds + self.w_dr

    @property
    def emission_chance(self) -> float:
        """Return the chance p that a T cell emits, which is percolation's own control parameter."""
        return self.w / self.w_t if self.w else 0.0

    @property
    def removal_from_d(self) -> float:
        """Return the chance that a cell goes from D to R, and not back to S."""
        return self.w_dr / self.w_d if self.w_d else 0.0

    @property
    def removal_probability(self) -> float:
        """Return the chance that a cell which leaves S ends in R before it is S again."""
        from_t = (self.w_tr + self.w * self.removal_from_d) / self.w_t if self.w_t else 0.0
        if not self.hit_rate:
            return self.removal_from_d
        return (self.nu + self.mu * from_t) / self.hit_rate
