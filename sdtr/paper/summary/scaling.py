"""The exponents below and above the transition."""

import xarray as xr

from sdtr.model.percolation import PLANE, Exponent, Percolation
from sdtr.paper.published import published, quoted
from sdtr.paper.summary.at_transition import source_of_w_c
from sdtr.paper.summary.quantity import (
    Quantity,
    Studies,
    Topic,
    measured,
    percolation,
    sigma,
    without_status,
)
from sdtr.stats.notation import listed, scalar, stated
from sdtr.sweeps.datasets import classes_in
from sdtr.sweeps.point_names import place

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
    """Say what becomes of the differences when the same data are measured from the paper's w_c."""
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
    is_papers = bool(quoted(data, "size_effective"))
    dispute = _naming_dispute(asymptotic) if is_papers else ""
    rows = [row.noting_if_known(effective, shift) for row in (*plain, *moved)]
    rows += [*(row.noting(dispute) for row in asymptotic), weighted]
    return Topic(
        "Below the transition",
        ("fig10",),
        rows,
        _distances_from(data),
        headlines=plain if is_papers else asymptotic,
        disputed="the slopes below the transition" if is_papers else "",
    )


def _distances_from(data: xr.Dataset) -> str:
    if not scalar(data, "w_c") > 0:
        return ""
    w_c = f"That w_c is {stated(data, 'w_c')}, and its error is included in ours."
    return f"Distances are taken from {source_of_w_c(data)}. {w_c}"


def _against_diffusion(data: xr.Dataset) -> Quantity:
    label = "exponent of the front speed in 𝒟, upper half of its range"
    speeds = without_status(data)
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


def _plain_power(
    data: xr.Dataset, kind: str, label: str, theory: float, name: str = ""
) -> Quantity:
    id = f"velocity_{kind}_exponent"
    remark = "A plain power gives an effective exponent, which gets no σ against theory."
    row = measured(data, f"{kind}_exponent", label, theory, id=id, tests_theory=False, name=name)
    return row.noting_if_known(remark)


def _asymptotic(data: xr.Dataset, kind: str, label: str, theory: float, name: str) -> Quantity:
    variable = f"{kind}_asymptotic"
    label, id = f"{label}, asymptotic", f"velocity_{variable}"
    return measured(data, variable, label, theory, id=id, name=name)


def _area_rows(data: xr.Dataset, known: Percolation) -> list[Quantity]:
    """Return the rows of the paper's estimator, which takes the speed from the mean size."""
    source, symbol = _FROM_MEAN_SIZE[known.dimension]
    label, name = f"velocity exponent from {source}", "the velocity exponent"
    plain = _plain_power(data, "area", f"{label} (the paper's estimator)", known.area_speed, name)
    if plain.is_known:
        plain = plain.noting_if_quoted("Both errors include that of w_c.")
    rows = [plain.noting(_beside_papers_w_c(data))]
    if (variable := "area_exponent_from_paper_w_c") in data:
        text, id = f"{label}, from the paper's w_c", f"velocity_{variable}"
        moved = measured(data, variable, text, id=id)
        errors = "Our error includes that of the paper's w_c; the paper's error here does not."
        rows.append(moved.noting(_from_papers_w_c([plain], [moved], "w_c_D0.1_velocity"), errors))
    asymptotic = _asymptotic(data, "area", label, known.area_speed, symbol)
    if plain.paper:
        asymptotic = asymptotic.noting(
            f"The paper sets this exponent against ν∥ − ν = {known.front_speed:.3f}. Its estimator "
            "also carries the survival probability and the density of the cluster, from which we "
            f"derive ν∥ − ν + β = {known.area_speed:.3f}."
        )
    return [*rows, asymptotic]


def velocity(studies: Studies) -> Topic:
    data, label = studies["velocity"], "velocity exponent from the front radius"
    (known,) = classes_in(data)
    area = _area_rows(data, known)
    plain = _plain_power(data, "front", label, known.front_speed)
    asymptotic = _asymptotic(data, "front", label, known.front_speed, "ν∥ − ν")
    return Topic(
        "The speed of spreading",
        ("fig13",),
        [*area, plain, asymptotic, _against_diffusion(data)],
        _distances_from(data),
        headlines=[area[0] if area[0].paper else asymptotic],
        disputed="the slopes of the velocity" if area[0].paper else "",
    )
