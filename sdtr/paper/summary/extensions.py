"""The studies that go beyond the paper."""

import xarray as xr

from sdtr.model import Model
from sdtr.paper.published import published, quoted
from sdtr.paper.study import unprefixed
from sdtr.paper.summary.at_transition import exponent_rows
from sdtr.paper.summary.quantity import Quantity, Studies, Topic, measured, sigma, without_status
from sdtr.paper.summary.transitions import line_end
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.notation import compact, listed, prose
from sdtr.sweeps.datasets import classes_in, is_a_test
from sdtr.sweeps.point_names import place, taken_at

_COMPACT = {"z_sp": 2, "density_exponent": 0}  # as clusters would be across a jump


def _gap_closed(row: xr.Dataset) -> str:
    """Say how far the paper's smaller steps would move our w_c towards its own."""
    step, D = Model().dt, float(row.D)
    paper = quoted(row, "w_c" if D == Model().D else f"w_c_D{D:g}")
    if not paper or not paper.error or step not in row["dt"]:
        return ""
    ours, slope = measured(row.sel(dt=step), "w_c", ""), measured(row.isel(dt=0), "slope", "")
    apart = ours.distance(paper.value, paper.error)
    if apart is None or not slope.is_known:
        return ""
    opening = (
        f"At {place({'D': D, 'dt': step})} our w_c is {sigma(apart)} from the paper's {paper.text}"
    )
    if abs(apart) <= SIGNIFICANT:
        return f"{opening}, so these data show no gap for a smaller step to close."
    steps, gap = published().parameters["smaller_steps"], paper.value - ours.value
    shares = (
        compact(
            100 * slope.value * (each - step) / gap, abs(100 * slope.error * (each - step) / gap)
        )
        + "%"
        for each in steps
    )
    return (
        f"{opening}. The paper's smaller steps, {listed(map(str, steps))}, would close "
        f"{listed(shares)} of that gap."
    )


def time_step(studies: Studies) -> Topic:
    data, rows, findings = studies["time_step"], [], []
    for D in data.D.values:
        point, case = data.sel(D=D, dt=0), place({"D": D})
        fit, gap = without_status(point), _gap_closed(data.sel(D=D))
        direct = measured(
            point, "w_c", f"w_c in continuous time, {case}", id=f"w_c_continuous_D{D:g}"
        )
        limit = measured(
            fit, "limit", f"w_c extrapolated to {place({'dt': 0})}, {case}", id=f"w_c_limit_D{D:g}"
        )
        slope = measured(fit, "slope", f"dw_c/dΔt, {case}", id=f"w_c_slope_D{D:g}")
        rows += [direct, limit, slope.noting(gap)]
        if (apart := direct.distance(limit.value, limit.error)) is not None:
            findings.append(
                f"At {case}, w_c in continuous time is {direct.text}, {sigma(apart)} from the "
                "limit of small steps."
            )
    return Topic("The time step", ("ext01",), rows, findings=prose(*findings), headlines=rows[:1])


def dilution(studies: Studies) -> Topic:
    data, rows = studies["dilution"], []
    boundary = unprefixed(data, "boundary_")
    for share in data.dilution.values:
        label, id = f"w_c by search, dilution {share:g}", f"w_c_dilution{share:g}"
        rows.append(measured(boundary.sel(dilution=share), "w_c", label, id=id))
    known = [
        f"{row.text} at dilution {share:g}"
        for row, share in zip(rows, data.dilution.values, strict=True)
        if row.is_known
    ]
    findings = f"w_c goes from {known[0]} to {known[-1]}." if len(known) > 1 else ""
    if (none := data.dilution[boundary["status"] == "no_transition"]).size:
        findings = prose(findings, f"At dilution {float(none.min()):g} there is no transition.")
    ends = line_end(boundary, "", "dilution")
    for end in ends:
        rows.append(end)
        findings = prose(findings, f"The line ends at a dilution of {end.text}.")
    rows += exponent_rows(data, "diluted_", f", dilution {float(data['exponents_at']):g}")
    return Topic("A diluted medium", ("ext02",), rows, taken_at(data), findings, headlines=ends)


def nonlinear(studies: Studies) -> Topic:
    data, case = studies["nonlinear"], ", rates ∝ C²"
    rows, findings = [measured(data, "w_c", f"w_c by search{case}", id="nonlinear_w_c")], []
    (known,) = classes_in(data)
    for variable, name, theory in (
        ("delta", "δ", known.delta),
        ("z_sp", "z_sp", known.z_sp),
        ("density_exponent", "the decay exponent of the cluster density", known.delta),
    ):
        compact_value = _COMPACT.get(variable)
        label = name.removeprefix("the ")
        if compact_value is not None:
            label += f" ({compact_value} across a jump)"
        untied = variable if is_a_test(data, variable) else f"curves_{variable}"
        row = measured(data, untied, label + case, theory, id=f"nonlinear_{variable}", name=name)
        rows.append(row)
        if (apart := row.distance(compact_value)) is not None:
            findings.append(
                f"Across a jump {name} would be {compact_value}; it is {row.text}, {sigma(apart)} "
                f"from that and {sigma(row.sigma_theory)} from percolation."
            )
    title, headlines = "Rates that go as the square of the signal", rows[-2:]
    return Topic(title, ("ext03",), rows, taken_at(data), prose(*findings), headlines)


def bystander(studies: Studies) -> Topic:
    data, label = studies["bystander"], "cells removed outside the disc"
    rows = [
        measured(
            data.sel(dose=dose),
            "bystanders",
            f"{label}, dose {dose:g}",
            id=f"bystanders_dose{dose:g}",
        )
        for dose in data.dose.values
    ]
    power = measured(
        data, "low_dose_exponent", "exponent of that number in the dose, lowest two doses"
    )
    length = measured(data, "decay_length", "decay length of the removed fraction, highest dose")
    findings = []
    if power.is_known:
        findings.append(
            f"Between the lowest two doses the number of {label} goes as the dose to the "
            f"power {power.text}."
        )
    if length.is_known:
        findings.append(
            f"Outside the disc the removed fraction has a decay length of {length.text} sites."
        )
    rows += [power, length]
    title = "An irradiated disc"
    return Topic(title, ("ext04",), rows, findings=prose(*findings), headlines=[length])


def front_speed(studies: Studies) -> Topic:
    data = studies["front_speed"]
    rows: list[Quantity] = [
        measured(
            data.sel({axis: value}),
            f"{axis}_ratio",
            f"simulated over mean-field front speed, {place({axis: value})}",
            id=f"front_ratio_{axis}{value:g}",
        )
        for axis in ("w", "D")
        for value in dict.fromkeys(data[axis].values[[0, -1]])
    ]
    unsteady = (
        "One of the two fronts has no steady speed here, or the theory has no front for this model."
    )
    rows = [row if row.is_known else row.noting(unsteady) for row in rows]
    known = sorted((row for row in rows if row.is_known), key=lambda row: row.value)
    findings = ""
    if known:
        findings = (
            f"In the listed cases the simulated front has between {known[0].text} and "
            f"{known[-1].text} of the speed of the mean-field front."
        )
    title = "The front in mean-field theory"
    return Topic(title, ("ext05",), rows, findings=findings, headlines=known[-1:])
