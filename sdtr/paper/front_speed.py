"""Beyond the paper: the simulated front speed beside that of the spatial mean-field equations."""

from collections.abc import Iterator

import xarray as xr

from sdtr.execution.plans import Plan
from sdtr.measure.ensembles import replicas_of
from sdtr.model import Model
from sdtr.paper.base import Context, Quantity, Study, measured
from sdtr.paper.costs import spreading_seconds
from sdtr.paper.settings import PositiveAxis, Sample
from sdtr.paper.shared import along, ensembles_of, front_speed, prefixed, with_errors
from sdtr.schema import Positive, Settings
from sdtr.theory.front import pulled_front_speed


class FrontSpeed(Settings):
    w: PositiveAxis
    at_D: Positive
    D: PositiveAxis
    at_w: Positive
    t_max: Positive
    realizations: Sample


def _scan(
    settings: FrontSpeed, seed: int, axis: str, values: tuple[float, ...]
) -> Plan[xr.Dataset]:
    # In continuous time, as the equations are.
    centre = Model(D=settings.at_D, w=settings.at_w, dt=0)
    models = [centre.replace(**{axis: value}) for value in values]
    ensembles = yield from ensembles_of(
        models, settings.realizations, t_max=settings.t_max, seed=seed
    )
    speed = front_speed(along(axis, values, [replicas_of(ensemble) for ensemble in ensembles]))
    pulled = xr.DataArray([pulled_front_speed(model) for model in models], {axis: list(values)})
    ratio = speed / pulled.where(pulled > 0)
    return prefixed(
        f"{axis}_", xr.Dataset(with_errors(speed=speed, ratio=ratio) | {"pulled": pulled})
    )


def plan(settings: FrontSpeed, context: Context) -> Plan[xr.Dataset]:
    by_w, by_diffusion = yield [
        _scan(settings, context.seed, "w", settings.w),
        _scan(settings, context.seed, "D", settings.D),
    ]
    dataset: xr.Dataset = by_w.merge(by_diffusion)
    return dataset.assign(at_D=settings.at_D, at_w=settings.at_w)


def quantities(dataset: xr.Dataset) -> Iterator[Quantity]:
    for axis, symbol in (("w", "w"), ("D", "𝒟")):
        for value in dataset[axis].values[[0, -1]][: dataset.sizes[axis]]:
            label = f"simulated over mean-field front speed, {symbol} = {value:g}"
            yield measured(
                dataset.sel({axis: value}),
                f"{axis}_ratio",
                label,
                id=f"front_ratio_{axis}{value:g}",
            )


def _rough_seconds(settings: FrontSpeed) -> float:
    diffusion = sum(settings.D) + len(settings.w) * settings.at_D
    return 3 * spreading_seconds(diffusion, settings.t_max, settings.realizations)


STUDY = Study(FrontSpeed, plan, quantities, _rough_seconds)
