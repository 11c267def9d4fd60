"""What the studies of geometry show."""

from collections.abc import Sequence
from itertools import takewhile

import xarray as xr

from sdtr.model.percolation import PERCOLATION
from sdtr.paper.extensions import SPACES
from sdtr.paper.study import unprefixed
from sdtr.paper.summary.quantity import Quantity, Studies, Topic, measured, sigma, without_status
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.notation import plain, prose, scalar
from sdtr.sweeps.point_names import place

_WHERE = {"plane": "in the plane", "tissue": "in tissue"}


def _is_apart(first: Quantity, second: Quantity) -> bool:
    distance = first.distance(second.value, second.error)
    return distance is None or abs(distance) > SIGNIFICANT


def _deep_enough(depths: Sequence[float], rows: Sequence[Quantity]) -> str:
    """Say from which depth on w_c cannot be told from that under an endless medium, the last."""
    apart = [index for index, row in enumerate(rows[:-1]) if _is_apart(row, rows[-1])]
    if (first := max(apart, default=-1) + 1) == len(rows) - 1:
        return f"Even at H = {plain(depths[-2])} it is still clearly another."
    return f"From H = {plain(depths[first])} on it is within {SIGNIFICANT}σ of that."


def dish(studies: Studies) -> Topic:
    data, rows, findings = studies["dish"], [], []
    depths = data["medium"].values.tolist()
    for D in data.D.values:
        line, case = data.sel(D=D), place({"D": D})
        by_depth = [
            measured(
                line.sel(medium=depth),
                "w_c",
                f"w_c by search, {case}, H = {plain(depth)}",
                id=f"w_c_medium{depth:g}_D{D:g}",
            )
            for depth in depths
        ]
        label = f"w_c under an endless medium over that without one, {case}"
        ratio = measured(without_status(line), "ratio", label, id=f"w_c_medium_ratio_D{D:g}")
        rows += [*by_depth, ratio]
        if ratio.is_known:
            theory = line["w_c_diffusive"].values
            findings += [
                f"At {case} an endless medium raises w_c by a factor of {ratio.text}, to "
                f"{by_depth[-1].text}.",
                _deep_enough(depths, by_depth),
            ]
            if (factor := theory[-1] / theory[0]) > 0:
                findings.append(f"Diffusive mean-field theory gives a factor of {factor:.3g}.")
    return Topic("A dish", ("ext06",), rows, findings=prose(*findings), headlines=rows[-1:])


def _power_row(line: xr.Dataset, name: str, upper: int) -> Quantity:
    low, high = (plain(area) for area in line["area"].values[[upper - 1, upper]])
    row = measured(
        line.isel({f"{name}_D": upper}),
        "power",
        f"power by which w_c nears mean-field theory {_WHERE[name]}, 𝒟/λ from {low} to {high}",
        PERCOLATION[SPACES[name]].range_power,
        id=f"range_power_{name}_{high}",
        tests_theory=False,
    )
    return row.noting("This is an effective power, which gets no σ against theory.")


def signal_range(studies: Studies) -> Topic:
    rows, findings, headlines = [], [], []
    for name, where in _WHERE.items():
        line = unprefixed(studies["signal_range"], f"{name}_")
        count, at = line["area"].size, f"𝒟/λ = {plain(line['area'][-1])}"
        label = f"relative excess of w_c over mean-field theory {where} at {at}"
        excess = measured(line.isel({f"{name}_D": -1}), "excess", label, id=f"excess_{name}")
        powers = [
            _power_row(line, name, upper) for upper in sorted({1, count - 1}) if upper < count
        ]
        rows += [excess, *powers]
        headlines += powers[-1:]
        if powers and all(row.is_known for row in powers):
            findings.append(
                f"{where.capitalize()} the excess of w_c over mean-field theory falls to "
                f"{excess.text} at {at}. Its local power of λ/𝒟 goes from {powers[0].text} to "
                f"{powers[-1].text}, which is {powers[-1].value - (powers[-1].theory or 0):+.2f} "
                f"from the predicted limit of {powers[-1].theory:g}."
            )
    title = "The range of the signal"
    return Topic(title, ("ext07",), rows, findings=prose(*findings), headlines=headlines)


def _last_steps(by_level: Sequence[Quantity]) -> str:
    rows = list(takewhile(lambda row: row.is_known, by_level))
    if len(rows) < 2:
        return ""
    distance = rows[-1].distance(rows[-2].value, rows[-2].error)
    trend = "still changes" if _is_apart(rows[-1], rows[-2]) else "has settled within the errors"
    return (
        f"w_c goes from {rows[0].text} on the full lattice to {rows[-1].text} at level "
        f"{len(rows) - 1}. It {trend}: the last level moves it by "
        f"{rows[-1].value - rows[-2].value:+.2g} ({sigma(distance)})."
    )


def carpet(studies: Studies) -> Topic:
    data = studies["carpet"]
    levels = data["level"].values.tolist()
    rows = [
        measured(
            data.sel(level=n), "w_c", f"w_c by search, carpet of level {n}", id=f"w_c_carpet{n}"
        )
        for n in levels
    ]
    last = data.isel(level=-1)
    label = f"w_c by search, as many gaps as at level {levels[-1]}, at random"
    random = measured(unprefixed(last, "random_"), "w_c", label, id="w_c_carpet_at_random")
    findings = [_last_steps(rows)]
    if random.is_known:
        findings.append(
            f"With the same {1 - scalar(last, 'filled'):.0%} of empty sites placed at random, "
            f"w_c is {random.text}."
        )
    title = "A Sierpinski carpet"
    return Topic(title, ("ext08",), [*rows, random], findings=prose(*findings), headlines=rows[-1:])
