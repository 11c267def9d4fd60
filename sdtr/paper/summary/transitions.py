"""Where the transition is, in the mean-field theories and in the simulation."""

import math

import numpy as np
import xarray as xr

from sdtr.paper.published import published
from sdtr.paper.summary.quantity import Quantity, Studies, Topic, exact, measured
from sdtr.stats.notation import listed, scalar, symbol
from sdtr.stats.status import trouble
from sdtr.sweeps.datasets import model_of
from sdtr.sweeps.point_names import place

_CASES = {
    "base": "base parameters",
    **{f"D{D}": place({"D": D}) for D in (0.1, 0.3)},
    "uniform": "uniform signal",
    "second_set": "second parameter set",
}


def _jump_rows(theory: xr.Dataset, mu: float) -> list[Quantity]:
    jump, at = theory.sel(mu=mu), place({"mu": mu})
    case, w = f"rates ∝ C², {at}", round(scalar(jump, "jump_w"), 5)
    label, name = f"w of the jump, {case}", f"w of the jump at {at}"
    rows = [exact(theory, f"jump_w_mu{mu:g}", label, w, quoted_as="jump_w", name=name)]
    middle = jump.sizes["sample"] // 2
    apart = float(np.ptp(jump["jump_rate"].values[middle - 1 : middle + 1]))
    steep = f"These are taken at two values of w that are {apart:.0e} apart, and depend on that."
    for side in ("below", "above"):
        label, variable = f"final R just {side} the jump, {case}", f"jump_{side}"
        row = exact(
            theory, f"{variable}_mu{mu:g}", label, scalar(jump, variable), quoted_as=variable
        )
        rows.append(row.noting_if_known(steep))
    return rows


def mean_field(studies: Studies) -> Topic:
    theory, points = studies["mean_field"], studies["critical_points"]
    cases: list[tuple[xr.Dataset, str, str, tuple[str, ...]]] = [
        (theory, "", place(published().parameters["mean_field"]), ("simple", "diffusive"))
    ]
    for point, kinds in (("uniform", ("simple",)), ("second_set", ("simple", "diffusive"))):
        cases.append((points.sel(point=point), f"_{point}", _CASES[point], kinds))
    rows = [
        exact(
            data,
            f"mft_w_c_{kind}{suffix}",
            f"w_c, {kind} mean field, {case}",
            scalar(data, f"w_c_{kind}"),
            name=f"the {kind} w_c ({case})",
        )
        for data, suffix, case, kinds in cases
        for kind in kinds
    ]
    jumps = {mu: _jump_rows(theory, mu) for mu in theory.mu.values}
    captioned = published().parameters["jump_mu"][0]
    matching = [mu for mu, (w, *_) in jumps.items() if w.paper and w.agrees]
    if matching and captioned not in matching:
        misprint = (
            f"The paper's caption says {place({'mu': captioned})}, but the jump that it quotes is "
            f"that of {place({'mu': matching[0]})}."
        )
        jumps[captioned][0] = jumps[captioned][0].noting(misprint)
    rows += [row for three in jumps.values() for row in three]
    introduction = "These numbers come from closed forms and integration, and have no error bars."
    figures = ("fig02", "fig03", "fig04", "fig05")
    return Topic("Mean-field theory", figures, rows, introduction)


def _branching_threshold(point: xr.Dataset) -> float | None:
    """Return the exact w_c under a uniform signal, where one emission leads to one on average."""
    model = model_of(point).without_mask().replace(D=math.inf, dt=scalar(point, "step"))
    gain = model.mu * model.signal_lifetime * model.space.share_on_cells - 1
    applies = model.power == 1 and not model.dilution and 0 < gain < math.inf
    return model.w_silent / gain if applies else None


def _searched(points: xr.Dataset, case: str) -> Quantity:
    point, text = points.sel(point=case), _CASES[case]
    row = measured(
        point,
        "w_c",
        f"w_c by search, {text}",
        _branching_threshold(point) if case == "uniform" else None,
        id=f"w_c_{case}",
        quoted_as="w_c" if case == "base" else "",
        name=f"w_c ({text})",
    )
    step = place({"dt": point["step"]})
    if row.theory:
        return row.noting(f"Theory is the exact threshold of the branching process at {step}.")
    if not row.paper:
        return row
    smaller = listed(map(str, published().parameters["smaller_steps"]))
    notes = {
        "second_set": f"The paper gives no step for this set; we use {step}.",
        "D0.1": f"We use {step}. The paper used steps of {smaller} at large 𝒟 without saying "
        "where; the report on the extensions measures what the step changes.",
    }
    return row.noting(row.offset(), notes.get(case, ""))


def _undecided(diagrams: xr.Dataset) -> list[str]:
    points = (
        (
            place({axis: value}),
            diagrams[[f"{axis}_status"]].rename({f"{axis}_status": "status"}).sel({axis: value}),
        )
        for axis in ("D", "mu")
        for value in diagrams[axis].values
    )
    return [f"w_c at {at} ({trouble(point)})" for at, point in points if trouble(point)]


def line_end(line: xr.Dataset, prefix: str, axis: str) -> list[Quantity]:
    """Return the row on where a line of w_c ends, if an end was found."""
    name = f"{prefix}{axis}_end"
    if name not in line or line[name].isnull().all():
        return []
    end = line[[name, f"{name}_se"]].max()
    row = measured(end, name, f"{symbol(axis)} at which w_c is infinite", id=f"{axis}_end")
    return [row.noting(f"From a search in {symbol(axis)} in which every T cell emits.")]


def critical_rate(studies: Studies) -> Topic:
    points = studies["critical_points"]
    rows = {case: _searched(points, case) for case in _CASES}
    label = f"w_c by search, {_CASES['D0.1']}, as used for the velocity"
    again = measured(points.sel(point="D0.1"), "w_c", label, id="w_c_D0.1_velocity")
    again = again.noting_if_quoted(again.offset(), "The paper quotes this rate twice.")
    base = points.sel(point="base")
    ratio = base.assign({name: base[name] / base["w_c_diffusive"] for name in ("w_c", "w_c_se")})
    label, name = "w_c over diffusive mean field, base parameters", "w_c over diffusive mean field"
    over = measured(ratio, "w_c", label, id="w_c_over_mft", name=name)
    over = over.noting_if_quoted("The paper's figure is a rough one, without an error.")
    introduction = (
        "A search narrows w_c down until its error meets a tolerance. It assumes the exponents of "
        "dynamic percolation, or under a uniform signal those of a branching process. The next "
        "section has w_c by least curvature, which assumes none."
    )
    ordered = [*list(rows.values())[:2], again, *list(rows.values())[2:], over]
    for axis in ("D", "mu"):
        ordered += line_end(studies["phase_diagrams"], f"{axis}_", axis)
    gaps = _undecided(studies["phase_diagrams"])
    figures, headlines = ("fig06", "fig07"), [rows["base"]]
    return Topic(
        "The critical rate", figures, ordered, introduction, headlines=headlines, gaps=gaps
    )


def clusters(studies: Studies) -> Topic:
    data, rows = studies["clusters"], []
    if "growth_ratio" not in data:
        return Topic("Clusters", ("fig11", "fig12"), gaps=["growing clusters (no w_c was found)"])
    for index, w in enumerate(published().parameters["growth_w"]):
        panel = data[["growth_w", "growth_D", "growth_ratio", "growth_ratio_se"]].isel(panel=index)
        at = place({"w": panel["growth_w"], "D": panel["growth_D"]})
        row = measured(panel, "growth_ratio", f"w/w_c at {at}", id=f"growth_ratio_w{w:g}")
        note = "The paper's ratios are rounded, and rest on its own w_c: they are no separate test."
        rows.append(row.noting_if_quoted(note))
    return Topic("Clusters", ("fig11", "fig12"), rows)
