"""The rows of each study."""

import math
from collections.abc import Iterator

import xarray as xr

from sdtr.model import Model
from sdtr.paper.summary.quantity import Quantity, measured, status_note
from sdtr.theory import exponents
from sdtr.theory.exponents import BETA, DELTA, GAMMA, NU, NU_PARALLEL, Z_SP

_ESTIMATES = {
    "w_c": ("w_c by least curvature", None),
    "theta": ("θ", exponents.THETA),
    "delta": ("δ", exponents.DELTA),
    "z_sp": ("z_sp", exponents.Z_SP),
}


def exponent_quantities(
    dataset: xr.Dataset, prefix: str = "", case: str = ""
) -> Iterator[Quantity]:
    relation = {"scaling_residual": ("θ − (z_sp − 2δ − 1)", 0.0)}
    for name, (label, theory) in (_ESTIMATES | relation).items():
        yield measured(dataset, name, label + case, theory, id=prefix + name)


def spreading(dataset: xr.Dataset) -> Iterator[Quantity]:
    yield from exponent_quantities(dataset)
    for name, (label, theory) in _ESTIMATES.items():
        yield measured(dataset, f"early_{name}", f"{label}, fit started twice as early", theory)


_LABELS = {
    "base": "base parameters",
    "D0.1": "𝒟 = 0.1",
    "D0.3": "𝒟 = 0.3",
    "uniform": "uniform signal",
    "second_set": "second parameter set",
}


def _branching_threshold(model: Model) -> float:
    """Exact under a uniform signal: one emission gives rise to one, on average."""
    return (model.w_ts + model.w_tr) / (model.mu * model.signal_lifetime - 1)


def critical_points(dataset: xr.Dataset) -> Iterator[Quantity]:
    point = {name: dataset.sel(point=name) for name in _LABELS}
    exact = {"uniform": _branching_threshold(Model(D=math.inf))}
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


def fractal(dataset: xr.Dataset) -> Iterator[Quantity]:
    theory = exponents.FRACTAL_DIMENSION
    yield measured(
        dataset, "fractal_dimension", "D_f, finished clusters, with the leading correction", theory
    )
    yield measured(
        dataset,
        "fractal_dimension_plain",
        "D_f, straight line through all clusters (the paper's estimator)",
        theory,
        quoted_as="fractal_dimension",
    )
    yield measured(
        dataset,
        "gyration_slope",
        "slope of ln R_g against ln n (the paper's estimator)",
        1 / theory,
    )


def subcritical(dataset: xr.Dataset) -> Iterator[Quantity]:
    for name in ("lifetime", "size", "radius"):
        label = f"slope of mean {name} against w_c − w (the paper's estimator)"
        yield measured(dataset, f"{name}_effective", label)
    for name, label, theory in (
        ("lifetime", "ν∥ − β, from the mean lifetime", NU_PARALLEL - BETA),
        ("size", "γ, from the mean size", GAMMA),
        ("radius", "ν − β, from the mean radius", NU - BETA),
        ("weighted_radius", "ν, from the size-weighted radius", NU),
    ):
        yield measured(dataset, f"{name}_exponent", f"{label}, asymptotic", theory)


def velocity(dataset: xr.Dataset) -> Iterator[Quantity]:
    for name, source, theory in (
        ("area", "√(N_R/π)/t", NU_PARALLEL - NU + BETA),
        ("front", "the front radius", NU_PARALLEL - NU),
    ):
        plain = " (the paper's estimator)" * (name == "area")
        for fit, method in (("exponent", plain), ("asymptotic", ", with a linear correction")):
            label = f"velocity exponent from {source}{method}"
            yield measured(dataset, f"{name}_{fit}", label, theory, id=f"velocity_{name}_{fit}")
    label = "exponent of the front speed in 𝒟, upper half of the inset"
    yield measured(dataset, "inset_front_exponent", label, 0.5, id="velocity_D_exponent")


def clusters(dataset: xr.Dataset) -> Iterator[Quantity]:
    for w, ratio, ratio_se in zip(
        *(dataset[f"growth_{name}"].values for name in ("w", "ratio", "ratio_se")), strict=True
    ):
        yield Quantity(f"growth_ratio_w{w:g}", f"w/w_c at w = {w:g}, 𝒟 = 0.1", ratio, ratio_se)


def mean_field(dataset: xr.Dataset) -> Iterator[Quantity]:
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


def time_step(dataset: xr.Dataset) -> Iterator[Quantity]:
    for D in dataset.D.values:
        row, case = dataset.sel(D=D, dt=0), f"𝒟 = {D:g}"
        yield measured(row, "w_c", f"w_c in continuous time, {case}", id=f"w_c_continuous_D{D:g}")
        yield measured(row, "limit", f"w_c extrapolated to Δt = 0, {case}", id=f"w_c_limit_D{D:g}")
        yield measured(row, "slope", f"dw_c/dΔt, {case}", id=f"w_c_slope_D{D:g}")


def dilution(dataset: xr.Dataset) -> Iterator[Quantity]:
    for dilution in dataset.dilution.values:
        label, point = f"w_c by search, dilution {dilution:g}", dataset.sel(dilution=dilution)
        label += status_note(point["boundary_status"])
        yield measured(point, "boundary_w_c", label, id=f"w_c_dilution{dilution:g}")
    case = f", dilution {float(dataset['exponents_at']):g}"
    yield from exponent_quantities(dataset, "diluted_", case)


def nonlinear(dataset: xr.Dataset) -> Iterator[Quantity]:
    case = ", rates ∝ C²"
    yield measured(dataset, "w_c", f"w_c by search{case}", id="nonlinear_w_c")
    for name, label, theory in (("delta", "δ", DELTA), ("z_sp", "z_sp (2 across a jump)", Z_SP)):
        yield measured(dataset, name, label + case, theory, id=f"nonlinear_{name}")
    label = f"decay exponent of the cluster density (0 across a jump){case}"
    yield measured(dataset, "density_exponent", label, DELTA, id="nonlinear_density_exponent")


def bystander(dataset: xr.Dataset) -> Iterator[Quantity]:
    for dose in dataset.dose.values:
        label = f"cells removed outside the disc, dose {dose:g}"
        yield measured(dataset.sel(dose=dose), "bystanders", label, id=f"bystanders_dose{dose:g}")
    yield measured(
        dataset, "low_dose_exponent", "exponent of that number in the dose, lowest two doses"
    )
    yield measured(dataset, "decay_length", "decay length of the removed fraction, highest dose")


def front_speed(dataset: xr.Dataset) -> Iterator[Quantity]:
    for axis, symbol in (("w", "w"), ("D", "𝒟")):
        for value in dataset[axis].values[[0, -1]][: dataset.sizes[axis]]:
            label = f"simulated over mean-field front speed, {symbol} = {value:g}"
            yield measured(
                dataset.sel({axis: value}),
                f"{axis}_ratio",
                label,
                id=f"front_ratio_{axis}{value:g}",
            )


QUANTITIES = {
    rows.__name__: rows
    for rows in (
        spreading,
        critical_points,
        fractal,
        subcritical,
        velocity,
        clusters,
        mean_field,
        time_step,
        dilution,
        nonlinear,
        bystander,
        front_speed,
    )
}
