"""Pictures of a typical cluster, chosen by a rule and not by eye."""

from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.curves import outcomes
from sdtr.engines.experiment import Experiment, Snapshots
from sdtr.execution.plans import Plan, Request
from sdtr.measure import prices
from sdtr.measure.critical_point import Search
from sdtr.measure.ensembles import snapshot_dataset
from sdtr.measure.grid import Grid
from sdtr.measure.prices import Price
from sdtr.measure.search import critical_plan
from sdtr.measure.units import rounded

_CANDIDATES = 32  # realizations, of which one is shown
_PARTS_OF_W_C = 1000  # to which w is rounded


class Portrait(Grid):
    """Snapshots of one model, or with `search` at `w_ratio` times its w_c, if it has one."""

    times: tuple[float, ...]
    signal: bool
    search: Search | None = None
    w_ratio: float = 1.0

    def identity(self) -> dict[str, Any]:
        own = self.model_dump(mode="json", exclude={"model"})
        return own | {"model": self.models[0].identity()}

    def price(self) -> Price:
        return Price(prices.PICTURES)

    def plan(self) -> Plan[xr.Dataset]:
        """Plan the picture of the median survivor among the first realizations, or else the
        largest."""
        (model,) = self.models
        if model.uniform_signal:  # it has no space
            return xr.Dataset({"D": model.D})
        if self.search:
            if (w_c := (yield from critical_plan(model, self.search)).w_c) is None:
                return xr.Dataset({"D": model.D})
            model = model.replace(w=rounded(self.w_ratio * w_c, w_c / _PARTS_OF_W_C))
        run: dict[str, Any] = {"model": model, "t_max": self.times[-1], "seed": self.seed}
        (ensemble,) = yield [Request(Experiment(**run, per_realization=True), _CANDIDATES)]
        each = outcomes(ensemble.tally)
        by_size = np.argsort(each["size"], kind="stable")
        survivors = by_size[each["active"][by_size] > 0]
        chosen = survivors[survivors.size // 2] if survivors.size else by_size[-1]
        wanted = Snapshots(realization=int(chosen), times=self.times, signal=self.signal)
        (pictures,) = yield [Request(Experiment(**run, snapshots=wanted))]
        return snapshot_dataset(pictures).assign(D=model.D, w=model.w, survivors=survivors.size)
