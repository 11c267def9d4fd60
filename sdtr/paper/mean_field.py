"""The mean-field theories: Figs. 2 to 5."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.execution.plans import Plan
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study
from sdtr.paper.published import published
from sdtr.paper.shared import along, prefixed
from sdtr.schema import Count, Positive, Settings
from sdtr.theory.mean_field import (
    diffusive_trajectory,
    final_removed,
    locate_jump,
    uniform_trajectory,
)
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold


class MeanField(Settings):
    points: Annotated[Count, Field(ge=4, le=10_000)]  # on each curve against w
    t_max: Positive


def plan(settings: MeanField, context: Context) -> Plan[xr.Dataset]:
    yield []
    stated = published().parameters
    model = Model(**stated["mean_field"])
    w_c = simple_threshold(model)
    assert w_c is not None
    times = np.geomspace(0.1, settings.t_max, 600)
    rates = sorted([*stated["uniform_evolution_w"], w_c])
    uniform = along("w", rates, [uniform_trajectory(model.replace(w=w), times) for w in rates])
    diffusive = diffusive_trajectory(model.replace(w=stated["diffusive_evolution_w"]), times)
    scan = w_c * (1 + np.linspace(-0.25, 1, settings.points))
    final = xr.DataArray([final_removed(model.replace(w=w)) for w in scan], {"w_scan": scan})
    jumps = [_jump(model.replace(mu=mu, power=2), settings.points) for mu in stated["jump_mu"]]
    return xr.merge(
        [
            prefixed("uniform_", uniform),
            prefixed("diffusive_", diffusive),
            prefixed("jump_", along("mu", stated["jump_mu"], jumps)),
            xr.Dataset(
                {
                    "final_removed": final,
                    "w_c_simple": w_c,
                    "w_c_diffusive": diffusive_threshold(model),
                }
            ),
        ],
        compat="equals",
    )


def _jump(model: Model, points: int) -> xr.Dataset:
    signal = published().parameters["jump_signal"]
    below, above = locate_jump(model, signal, 0.0, 10.0)
    # Points crowd towards the jump, where the lower branch is steep.
    distances = np.linspace(0, 1, points // 2) ** 3
    rates = np.concatenate([below * (1 - 0.9 * distances[::-1]), above + 0.5 * distances])
    removed = [final_removed(model.replace(w=w), signal, depleted=0) for w in rates]
    return xr.Dataset(
        {
            "rate": ("sample", rates),
            "removed": ("sample", removed),
            "w": (below + above) / 2,
            "below": removed[points // 2 - 1],
            "above": removed[points // 2],
        }
    )


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for theory in ("simple", "diffusive"):
        label = f"w_c, {theory} mean field, μ = 0.2"
        yield Quantity(f"mft_w_c_{theory}", label, float(dataset[f"w_c_{theory}"]))
    for mu in dataset.mu.values:
        jump, case = dataset.sel(mu=mu), f"rates ∝ C², μ = {mu:g}"
        w = round(float(jump["jump_w"]), 5)
        yield Quantity(f"jump_w_mu{mu:g}", f"w of the jump, {case}", w, quoted_as="jump_w")
        for side in ("below", "above"):
            name, label = f"jump_{side}", f"final R just {side} the jump, {case}"
            yield Quantity(f"{name}_mu{mu:g}", label, float(jump[name]), quoted_as=name)


STUDY = Study(MeanField, plan, quantities, rough_seconds=lambda settings: 0.0)
