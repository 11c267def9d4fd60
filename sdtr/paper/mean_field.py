"""The mean-field theories: Figs. 2 to 5."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.model import Model
from sdtr.paper.published import published
from sdtr.paper.study import Raw, Setup, Study, prefixed
from sdtr.schema import Count, Positive, Settings
from sdtr.sweeps.datasets import stack
from sdtr.theory.mean_field import (
    diffusive_threshold,
    diffusive_trajectory,
    final_removed,
    locate_jump,
    simple_threshold,
    uniform_trajectory,
)

_HIGHEST_W = 10.0


class MeanField(Settings):
    points: Annotated[Count, Field(ge=4, le=10_000)]  # on each curve against w
    t_max: Positive


def _near_threshold(model: Model, settings: MeanField) -> xr.Dataset:
    """Compute Figs. 2 to 4. The stated rates keep their ratio to the threshold in another model."""
    stated = published().parameters
    papers = Model(**stated["mean_field"])
    w_c, diffusive_w_c = simple_threshold(model), diffusive_threshold(model)
    found = xr.Dataset({"w_c_simple": w_c or np.nan, "w_c_diffusive": diffusive_w_c or np.nan})
    if not w_c:
        return found
    times = np.geomspace(0.1, settings.t_max, 600)
    ratio = w_c / (simple_threshold(papers) or w_c)
    rates = sorted([*(ratio * w for w in stated["uniform_evolution_w"]), w_c])
    uniform = stack([uniform_trajectory(model.replace(w=w), times) for w in rates], {"w": rates})
    scan = w_c * (1 + np.linspace(-0.25, 1, settings.points))
    final = xr.DataArray([final_removed(model.replace(w=w)) for w in scan], {"w_scan": scan})
    found = found.merge(prefixed("uniform_", uniform)).assign(final_removed=final)
    if not diffusive_w_c or model.uniform_signal:
        return found
    w = stated["diffusive_evolution_w"] * (diffusive_w_c / (diffusive_threshold(papers) or 1))
    diffusive = diffusive_trajectory(model.replace(w=w), times).assign(w=w)
    return found.merge(prefixed("diffusive_", diffusive))


def _jump(model: Model, points: int) -> xr.Dataset:
    """Compute Fig. 5, which is NaN where the final R does not pass one half."""
    signal = published().parameters["jump_signal"]
    below, above = locate_jump(model, signal, 0.0, _HIGHEST_W)
    if below == 0 or above == _HIGHEST_W:
        below = above = np.nan
    # Points crowd towards the jump, where the lower branch is steep.
    distances = np.linspace(0, 1, points // 2) ** 3
    rates = np.concatenate([below * (1 - 0.9 * distances[::-1]), above + 0.5 * distances])
    removed = [final_removed(model.replace(w=w), signal, 0) if w > 0 else np.nan for w in rates]
    return xr.Dataset(
        {
            "rate": ("sample", rates),
            "removed": ("sample", removed),
            "w": (below + above) / 2,
            "below": removed[points // 2 - 1],
            "above": removed[points // 2],
        }
    )


def _estimate(raw: Raw, settings: MeanField, setup: Setup) -> xr.Dataset:
    stated = published().parameters
    model = setup.model.without_mask().replace(
        power=1, dilution=0, medium=0, **stated["mean_field"]
    )
    jumps = [_jump(model.replace(mu=mu, power=2), settings.points) for mu in stated["jump_mu"]]
    jump = prefixed("jump_", stack(jumps, {"mu": stated["jump_mu"]}))
    return _near_threshold(model, settings).merge(jump)


MEAN_FIELD = Study(MeanField, None, _estimate)
