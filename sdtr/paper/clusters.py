"""Pictures of critical and of growing clusters: Figs. 11 and 12."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sdtr.analysis.curves import outcomes
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.errors import SdtrError
from sdtr.execution.plans import Plan, Request
from sdtr.measure.ensembles import snapshot_dataset
from sdtr.measure.probe import rounded
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study
from sdtr.paper.critical_points import named_models
from sdtr.paper.published import published
from sdtr.paper.shared import located
from sdtr.schema import Positive, Settings

_CANDIDATES = 32


class Clusters(Settings):
    time_factor: Positive  # of the paper's times


def _typical_survivor(
    model: Model, times: list[float], signal: bool, seed: int
) -> Plan[xr.Dataset]:
    """The survivor of median size among the first realizations: no picture is chosen by eye."""
    experiment = Experiment(model=model, t_max=times[-1], seed=seed, per_realization=True)
    (ensemble,) = yield [Request(experiment, _CANDIDATES)]
    each = outcomes(ensemble.tally)
    survivors = np.flatnonzero(each["active"])
    if not survivors.size:
        raise SdtrError(f"clusters: nothing survives at w={model.w:g}: lower time_factor")
    median = survivors[np.argsort(each["size"][survivors], kind="stable")[survivors.size // 2]]
    wanted = Snapshots(realization=int(median), times=tuple(times), signal=signal)
    (pictures,) = yield [
        Request(Experiment(model=model, t_max=times[-1], seed=seed, snapshots=wanted))
    ]
    return snapshot_dataset(pictures).assign(D=model.D, w=model.w)


def _side_by_side(kind: str, panels: list[xr.Dataset]) -> xr.Dataset:
    joined = xr.concat(panels, "panel", join="outer", fill_value=0, combine_attrs="drop")
    return joined.rename({name: f"{kind}_{name}" for name in joined.variables})


def plan(settings: Clusters, context: Context) -> Plan[xr.Dataset]:
    stated, points = published().parameters, context.upstream["critical_points"]
    critical = [
        named_models()[name].replace(
            w=rounded(w_c := located(points.sel(point=name))[0], w_c / 1000)
        )
        for name in ("base", "D0.3")
    ]
    growing = [named_models()["D0.1"].replace(w=w) for w in stated["growth_w"]]
    late = [settings.time_factor * stated["cluster_time"]]
    times = [settings.time_factor * time for time in stated["growth_times"]]
    panels = yield [
        *(_typical_survivor(model, late, True, context.seed) for model in critical),
        *(_typical_survivor(model, times, False, context.seed) for model in growing),
    ]
    dataset = xr.merge([_side_by_side("critical", panels[:2]), _side_by_side("growth", panels[2:])])
    w_c, w_c_se = located(points.sel(point="D0.1"))
    ratio = dataset["growth_w"] / w_c
    return dataset.assign(growth_ratio=ratio, growth_ratio_se=ratio * w_c_se / w_c)


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for w, ratio, ratio_se in zip(
        *(dataset[f"growth_{name}"].values for name in ("w", "ratio", "ratio_se")), strict=True
    ):
        yield Quantity(f"growth_ratio_w{w:g}", f"w/w_c at w = {w:g}, 𝒟 = 0.1", ratio, ratio_se)


STUDY = Study(Clusters, plan, quantities, lambda settings: 2.0, needs=("critical_points",))
