"""The critical points that the paper names, and that other studies start from."""

import math
from collections.abc import Iterator

import xarray as xr

from sdtr.execution.plans import Plan
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.published import published
from sdtr.paper.settings import Precision
from sdtr.paper.shared import critical_points, status_note

_LABELS = {
    "base": "base parameters",
    "D0.1": "𝒟 = 0.1",
    "D0.3": "𝒟 = 0.3",
    "uniform": "uniform signal",
    "second_set": "second parameter set",
}


def named_models() -> dict[str, Model]:
    return {
        "base": Model(),
        "D0.1": Model(D=0.1),
        "D0.3": Model(D=0.3),
        "uniform": Model(D=math.inf),
        "second_set": Model(**published().parameters["second_set"]),
    }


def plan(settings: Precision, context: Context) -> Plan[xr.Dataset]:
    models = named_models()
    return (
        yield from critical_points(
            list(models.values()), settings, context.seed, "point", list(models)
        )
    )


def _branching_threshold(model: Model) -> float:
    """Exact under a uniform signal: one emission gives rise to one, on average."""
    return (model.w_ts + model.w_tr) / (model.mu * model.signal_lifetime - 1)


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    point = {name: dataset.sel(point=name) for name in _LABELS}
    exact = {"uniform": _branching_threshold(named_models()["uniform"])}
    for name, label in _LABELS.items():
        quoted_as = "w_c" if name == "base" else None
        label = f"w_c by search, {label}{status_note(point[name]['status'])}"
        yield measured(
            point[name], "w_c", label, exact.get(name), id=f"w_c_{name}", quoted_as=quoted_as
        )
    yield measured(
        point["D0.1"],
        "w_c",
        "w_c by search, 𝒟 = 0.1, as used for the velocity",
        id="w_c_D0.1_velocity",
    )
    for name, theory in (
        ("uniform", "simple"),
        ("second_set", "simple"),
        ("second_set", "diffusive"),
    ):
        label = f"w_c, {theory} mean field, {_LABELS[name]}"
        yield Quantity(f"mft_w_c_{theory}_{name}", label, float(point[name][f"w_c_{theory}"]))
    ratio = point["base"][["w_c", "w_c_se"]] / point["base"]["w_c_diffusive"]
    yield measured(
        ratio, "w_c", "w_c over diffusive mean field, base parameters", id="w_c_over_mft"
    )


STUDY = Study(Precision, plan, quantities, lambda settings: 5 * settings.search_seconds())
