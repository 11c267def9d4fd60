"""The exponents below and above the transition."""

import xarray as xr

from sdtr.analysis.notation import listed, place, scalar, stated
from sdtr.analysis.universality import classes_in
from sdtr.model.percolation import PLANE, Exponent
from sdtr.paper.published import published, quoted
from sdtr.paper.summary.at_transition import source_of_w_c
from sdtr.paper.summary.quantity import (
    Quantity,
    Studies,
    Topic,
    measured,
    percolation,
    prose,
    sigma,
)

_MEANS: dict[str, tuple[str, Exponent]] = {
    "lifetime": ("ν∥ − β", lambda known: known.mean_lifetime),
    "size": ("γ", lambda known: known.gamma),
    "radius": ("ν − β", lambda known: known.mean_radius),
}
_FROM_MEAN_SIZE = {2: ("√(N_R/π)/t", "ν∥ − ν + β"), 3: ("(3N_R/4π)^(1/3)/t", "ν∥ − ν + 2β/3")}
_AS_THE_PAPER_NAMES_THEM = (
    ("ν∥", PLANE.nu_parallel),
    ("ζ", PLANE.gamma * PLANE.d_min),
    ("ν⊥", PLANE.nu),
)


def _from_papers_w_c(rows: list[Quantity], moved: list[Quantity], id: str) -> str:
    """What becomes of the differences when the same data are measured from the paper's w_c."""
    before, after = ([row.sigma_paper for row in each] for each in (rows, moved))
    if not moved or None in (*before, *after):
        return ""
    lower, higher = (listed(f"{each:+.1f}σ" for each in side) for side in (before, after))
    theirs = listed(row.paper.text for row in moved if row.paper)
    return (
        f"Measured from the paper's own w_c, {published().values[id].text}, the same data give "
        f"{listed(row.text for row in moved)} against its {theirs}: the difference goes from "
        f"{lower} to {higher}."
    )


def _if_apart(text: str, rows: list[Quantity]) -> str:
    return text * any(row.paper is not None and row.is_known and not row.agrees for row in rows)


def _naming_dispute(asymptotic: list[Quantity]) -> str:
    ours = [(symbol, exponent(PLANE)) for symbol, exponent in _MEANS.values()]
    theirs = _AS_THE_PAPER_NAMES_THEM
    statement = (
        f"The paper calls its three slopes {listed(name for name, _ in theirs)}, which in dynamic "
        f"percolation are {listed(f'{value:.3f}' for _, value in theirs)}. We disagree: means over "
        f"all clusters scale with {listed(name for name, _ in ours)}, which are "
        f"{listed(f'{value:.3f}' for _, value in ours)}."
    )
    if not all(row.is_known for row in asymptotic):
        return statement
    to_ours, to_theirs = (
        listed(sigma(row.distance(value)) for row, (_, value) in zip(asymptotic, side, strict=True))
        for side in (ours, theirs)
    )
    return (
        f"{statement} Our asymptotic fits lie {to_theirs} from the first set, and {to_ours} "
        "from the second."
    )


def subcritical(studies: Studies) -> Topic:
    data, plain, moved, asymptotic = studies["subcritical"], [], [], []
    for mean, (symbol, theory) in _MEANS.items():
        slope, label = f"{mean}_effective", f"slope of mean {mean} against w_c − w"
        name = f"the slope of the {mean}"
        plain.append(measured(data, slope, f"{label} (the paper's estimator)", name=name))
        if (variable := f"{slope}_from_paper_w_c") in data:
            moved.append(
                measured(data, variable, f"{label}, from the paper's w_c", quoted_as=slope)
            )
        label = f"{symbol}, from the mean {mean}, asymptotic"
        asymptotic.append(
            measured(data, f"{mean}_exponent", label, percolation(data, theory), name=symbol)
        )
    label = "ν, from the size-weighted radius, asymptotic"
    nu = percolation(data, lambda known: known.nu)
    weighted = measured(data, "weighted_radius_exponent", label, nu, name="ν")
    effective = "These are effective exponents: they depend on the range of w, and on w_c."
    shift = _from_papers_w_c(plain, moved, "w_c")
    dispute = _naming_dispute(asymptotic) * bool(quoted(data, "size_effective"))
    rows = [row.noting(prose(effective, shift) * row.is_known) for row in (*plain, *moved)]
    rows += [*(row.noting(dispute) for row in asymptotic), weighted]
    known = [f"{row.name} = {row.text}" for row in (*asymptotic, weighted) if row.is_known]
    findings = f"Fits with a correction to scaling give {listed(known)}." if known else ""
    return Topic(
        "Below the transition",
        ("fig10",),
        rows,
        _distances_from(data),
        disputes=prose(_if_apart(shift, plain), dispute),
        findings=findings,
    )


def _distances_from(data: xr.Dataset) -> str:
    w_c = f"That w_c is {stated(data, 'w_c')}, and its error is included in ours."
    text = f"Distances are taken from {source_of_w_c(data)}. {w_c}"
    return text * (scalar(data, "w_c") > 0)


def _against_diffusion(data: xr.Dataset) -> Quantity:
    label = "exponent of the front speed in 𝒟, upper half of its range"
    speeds = data.drop_vars(["status", "message"], errors="ignore")
    row = measured(
        speeds, "inset_front_exponent", label, 0.5, id="velocity_D_exponent", tests_theory=False
    )
    if not row.is_known:
        return row.noting("It needs a steady front at each 𝒟 in that range, and one had none.")
    scaled = (data[["inset_front_speed", "inset_front_speed_se"]] / data.D**0.5).dropna("D")
    first, last = (
        f"{stated(scaled.isel(D=end), 'inset_front_speed')} at {place({'D': scaled.D[end]})}"
        for end in (0, -1)
    )
    return row.noting(
        "The speed goes as √𝒟 only far from the transition, and at fixed w the distance from it "
        f"changes with 𝒟, so there is no σ. The speed over √𝒟 is {first}, and {last}."
    )


def _beside_papers_w_c(data: xr.Dataset) -> str:
    """Say how far the offset of the paper's w_c can explain its slope."""
    if "near_exponents" not in data:
        return ""
    values, id = published().values, "velocity_area_exponent_from_paper_w_c"
    w_c, shift = values["w_c_D0.1_velocity"], values["velocity_area_exponent_shift"]
    near = measured(data, "near_exponent_from_paper_w_c", "", quoted_as=id)
    ranges = data[["near_exponents", "near_exponents_se"]]
    first, last = (ranges.isel(near_start=end) for end in (0, -1))
    start = float(ranges.near_start[ranges.sizes["near_start"] // 2])
    share = "can account for the whole difference" if near.agrees else "leaves a difference"
    return (
        f"The paper gives no range of w, but says that a change of {w_c.error:g} in w_c moves its "
        f"slope by {shift.text}, so its points came close to its w_c, {w_c.text}. At doubling "
        f"distances from {start:g} above that, a smooth curve through our speeds has the slope "
        f"{near.text} against the paper's w_c, which moves by "
        f"{stated(data, 'near_exponent_shift')} for the same change, and "
        f"{stated(data, 'near_exponent')} against ours. The paper has {values[id].text}, so the "
        f"offset in w_c {share}. That range was chosen with the answer in view: ranges that start "
        f"at {float(first.near_start):g} to {float(last.near_start):g} give "
        f"{stated(first, 'near_exponents')} to {stated(last, 'near_exponents')}."
    )


def velocity(studies: Studies) -> Topic:
    data, rows = studies["velocity"], {}
    (known,) = classes_in(data)
    for kind, source, name, theory in (
        ("area", *_FROM_MEAN_SIZE[known.dimension], known.area_speed),
        ("front", "the front radius", "ν∥ − ν", known.front_speed),
    ):
        label, is_papers = f"velocity exponent from {source}", kind == "area"
        rows[kind] = measured(
            data,
            f"{kind}_exponent",
            label + " (the paper's estimator)" * is_papers,
            theory,
            id=f"velocity_{kind}_exponent",
            tests_theory=False,
            name="the velocity exponent by the paper's estimator" * is_papers,
        )
        if (variable := f"{kind}_exponent_from_paper_w_c") in data and is_papers:
            rows["moved"] = measured(
                data, variable, f"{label}, from the paper's w_c", id=f"velocity_{variable}"
            )
        variable, label = f"{kind}_asymptotic", f"{label}, asymptotic"
        rows[variable] = measured(
            data, variable, label, theory, id=f"velocity_{variable}", name=name
        )
    effective = "A plain power gives an effective exponent, which gets no σ against theory."
    area, front = rows["area"], rows["front_asymptotic"]
    like = "Both errors include that of w_c." * (area.is_known and bool(area.paper))
    shift = _from_papers_w_c(
        [area], [rows["moved"]] if "moved" in rows else [], "w_c_D0.1_velocity"
    )
    offset = _beside_papers_w_c(data)
    rows["area"] = area.noting(effective * area.is_known, like, offset)
    rows["front"] = rows["front"].noting(effective * rows["front"].is_known)
    if "moved" in rows:
        errors = "Our error includes that of the paper's w_c; the paper's error here does not."
        rows["moved"] = rows["moved"].noting(shift, errors)
    dispute = (
        f"The paper sets this exponent against ν∥ − ν = {known.front_speed:.3f}. Its estimator "
        "also carries the survival probability and the density of the cluster, from which we "
        f"derive ν∥ − ν + β = {known.area_speed:.3f}."
    ) * bool(area.paper)
    rows["area_asymptotic"] = rows["area_asymptotic"].noting(dispute)
    findings = f"The radius of the survivors' front gives ν∥ − ν = {front.text}." * front.is_known
    ordered = [*rows.values(), _against_diffusion(data)]
    return Topic(
        "The speed of spreading",
        ("fig13",),
        ordered,
        _distances_from(data),
        disputes=prose(_if_apart(offset or shift, [area]), dispute),
        findings=findings,
    )
