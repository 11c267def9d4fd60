"""The public functions that simulate."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import xarray as xr

from sdtr.api.running import Execution, run_plan
from sdtr.engines.experiment import EngineName, Experiment, Snapshots
from sdtr.errors import InputError
from sdtr.execution.plans import Plan, Request
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.ensembles import boundary_notice, snapshot_dataset
from sdtr.measure.grid import refuse_table, to_values
from sdtr.measure.rows import read_points
from sdtr.measure.search import Search, critical_plan
from sdtr.measure.sweep import Sweep
from sdtr.model import Model
from sdtr.schema import plain_errors


def checked(model: Model | None) -> Model:
    if not isinstance(model, Model | None):
        raise InputError(f"model must be an sdtr.Model, not {type(model).__name__}")
    return model or Model()


def grid_fields(model: Model | None, grid: Mapping[str, Any] | None, points: Any) -> dict[str, Any]:
    """Return the fields of a Grid, in which the model gives whatever does not vary."""
    refuse_table(grid)
    axes, rows = Model.renamed({} if grid is None else dict(grid)), read_points(points)
    varied = {*axes, *(rows.parameters if rows else ())}
    fixed = {name: value for name, value in checked(model) if name not in varied}
    return {"grid": axes, "points": rows, "model": fixed}


def sweep(
    model: Model | None = None,
    grid: Mapping[str, Any] | None = None,
    *,
    points: Any = None,
    t_max: float,
    realizations: int,
    seed: int = 1,
    engine: EngineName | None = None,
    L: int | None = None,
    stopping: str = "waiting",
    t_wait: float | None = None,
    per_realization: bool = False,
    profile_radius: int = 0,
    groups: bool = False,
    dt: float | Literal["auto"] | None = None,
    **execution: Unpack[Execution],
) -> xr.Dataset:
    """An ensemble at each point of `grid`, with the other parameters from `model`.

    `points` are chosen rows, as a DataFrame, a list of dicts or a CSV file; `grid` is crossed with
    them. `groups` keeps the sums that `analyse` needs. `dt="auto"` gives each point a stable step.
    """
    fields = grid_fields(model, grid, points)
    if dt is not None:
        fields["model"]["dt"] = dt
    with plain_errors():
        settings = Sweep.model_validate(
            {
                **fields,
                "t_max": t_max,
                "realizations": realizations,
                "seed": seed,
                "engine": None if engine == "automatic" else engine,  # type: ignore[comparison-overlap]
                "L": L,
                "stopping": stopping,
                "t_wait": t_wait,
                "per_realization": per_realization,
                "profile_radius": profile_radius,
                "groups": groups,
            }
        )
    dataset = run_plan("sweep" if settings.shape else "simulate", settings.plan(), execution)
    if notice := boundary_notice(dataset):
        warnings.warn(notice, stacklevel=2)
    return dataset


def simulate(model: Model | None, t_max: float, realizations: int, **options: Any) -> xr.Dataset:
    """One ensemble: P(t), n(t), N_R(t) and R²(t) with errors. Takes the options of `sweep`."""
    return sweep(model, t_max=t_max, realizations=realizations, **options)


def find_critical(
    model: Model | None = None,
    tolerance: float | None = None,
    *,
    vary: str = "w",
    between: Sequence[float | None] | None = None,
    seed: int = 1,
    budget: float = 600.0,
    engine: EngineName | None = None,
    **execution: Unpack[Execution],
) -> CriticalPoint:
    """Find the value of one parameter at which the epidemic starts or stops spreading.

    `vary` names it: any rate, "D" or "dilution". The search starts from the model's own value,
    except in w, and stays `between` two values if they are given. `tolerance` is the standard
    error to reach, by default 0.3% of the value, within a `budget` of nominal CPU seconds.
    """
    given = {"vary": vary, "between": between, "tolerance": tolerance, "budget": budget}
    with plain_errors():
        search = Search.model_validate(given | {"seed": seed, "engine": engine})
    return run_plan("critical", critical_plan(checked(model), search), execution)


def snapshots(
    model: Model | None,
    times: Sequence[float] | Mapping[str, Any],
    *,
    realization: int = 0,
    seed: int = 1,
    signal: bool = True,
    engine: EngineName | None = None,
    L: int | None = None,
    **execution: Unpack[Execution],
) -> xr.Dataset:
    """Cells and signal over (t, y, x), for one realization of the ensemble with this seed."""
    model = checked(model)
    try:
        listed = tuple(to_values(times))
    except ValueError as error:
        raise InputError(f"times: {error}") from None
    with plain_errors():
        wanted = Snapshots(realization=realization, times=listed, signal=signal)
        t_max = max(wanted.times[-1], model.dt) or 1.0
        experiment = Experiment(
            model=model, t_max=t_max, seed=seed, engine=engine, L=L, snapshots=wanted
        )

    def plan() -> Plan[xr.Dataset]:
        (ensemble,) = yield [Request(experiment)]
        return snapshot_dataset(ensemble)

    return run_plan("snapshots", plan(), execution)
