"""The model's rates as the numbers that one step needs."""

import math
from typing import NamedTuple

from sdtr.model import Model


class Rules(NamedTuple):
    hop: float
    stay: float
    power: float
    hazard: float  # of leaving S in one step, for each unit of C^power
    s_to_t: float  # given that the cell leaves S
    # Thresholds for one uniform number: the chances of a step's outcomes, cumulated.
    t_to_s: float
    t_to_s_or_r: float
    t_leaves: float
    d_to_s: float
    d_leaves: float


def new_rules(model: Model) -> Rules:
    def chance(rate: float, total: float) -> float:
        return -math.expm1(-total * model.dt) * (rate / total) if total else 0.0

    hop = model.D * model.dt
    return Rules(
        hop=hop,
        stay=max(0.0, math.exp(-model.decay * model.dt) - model.space.neighbours * hop),
        power=model.power,
        hazard=model.hit_rate * model.dt,
        s_to_t=model.mu / model.hit_rate if model.hit_rate else 0.0,
        t_to_s=chance(model.w_ts, model.w_t),
        t_to_s_or_r=chance(model.w_silent, model.w_t),
        t_leaves=chance(model.w_t, model.w_t),
        d_to_s=chance(model.w_ds, model.w_d),
        d_leaves=chance(model.w_d, model.w_d),
    )
