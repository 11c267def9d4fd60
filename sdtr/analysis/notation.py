"""Numbers and parameters as text. Brackets hold the error of the last digits: 0.2959(3)."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import groupby, islice
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.points import POINT, columns_of, parameters_among_coordinates
from sdtr.model import GEOMETRY, SYMBOLS, Model
from sdtr.schema import unwrapped

SUBSCRIPTED = re.compile(r"\b([wzdDRNtvpμνλ𝒟])_(c|sp|min|f|g|R|p|s|[TD][SR])\b")
_MOST_VALUES_NAMED = 3
_MOST_NOTICES = 5
STATUS_WORDS = {
    "converged": "converged",
    "no_transition": "no transition",
    "always_spreads": "always spreads",
    "unresolved": "not resolved",
    "too_little_data": "too little data",
    "misses_w_c": "the range of w misses w_c",
}


def compact(value: float | None, error: float | None = None) -> str:
    """Write a value with its error, which gets two digits if it starts with 1 or 2, else one."""
    if value is None or not math.isfinite(value):
        return "–"
    if not error or not math.isfinite(error):
        return f"{value:.6g}"
    leading, exponent = f"{error:.1e}".split("e")
    digits = 2 if leading[0] in "12" else 1
    decimals = max(0, digits - 1 - int(exponent))
    return f"{value:.{decimals}f}({round(error * 10**decimals)})"


def from_compact(text: str) -> tuple[float, float | None]:
    parts = re.fullmatch(r"(-?\d+\.?(\d*))\((\d+)\)(e[-+]?\d+)?", text)
    if parts is None:
        return float(Fraction(text)), None
    number, decimals, error, power = parts.groups("")
    scale = int(power[1:] or 0) - len(decimals)
    return float(number + power), float(f"{error}e{scale}")


def scalar(dataset: xr.Dataset, name: str) -> float:
    """Return a variable as a number, or NaN if it is absent, as at a point that was declined."""
    return float(dataset[name]) if name in dataset else math.nan


def stated(dataset: xr.Dataset, name: str) -> str:
    return compact(scalar(dataset, name), scalar(dataset, f"{name}_se"))


def goodness_text(chi2: float, freedom: int) -> str:
    """Return a fit's χ² over its degrees of freedom, as in 3.1/4."""
    return f"{chi2:.{0 if chi2 >= 100 else 1}f}/{freedom}"


def prose(*sentences: str) -> str:
    """Join those of the sentences that are not empty."""
    return " ".join(filter(None, sentences))


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def symbol(parameter: str) -> str:
    return SYMBOLS.get(parameter, parameter.replace("_", " "))


def critical_symbol(parameter: str) -> str:
    """Return the name of a parameter's critical value, such as μ_c."""
    text = symbol(parameter)
    return f"{text}_c" if len(text) == 1 else f"critical {text}"


def plain(value: Any) -> str:
    return "∞" if float(value) == math.inf else f"{float(value):g}"


def coordinate(name: str, value: Any) -> str:
    """Return a coordinate's value as text. A label stays as it is, even if it reads as a number."""
    may_be_label = name in GEOMETRY or name not in Model.model_fields
    is_label = may_be_label and isinstance(unwrapped(value), str)
    return str(unwrapped(value)) if is_label else plain(value)


def place(values: Mapping[str, Any]) -> str:
    """Name a point of a grid, as in "𝒟 = 0.1, μ = 1"."""
    return ", ".join(
        f"{symbol(name)} = {coordinate(name, value)}" for name, value in values.items()
    )


def row_labels(dataset: xr.Dataset) -> list[str]:
    """Return the first column of labels that tells all rows of a table apart, if there is one."""
    columns = (dataset[name].values.tolist() for name in columns_of(dataset)[0])
    return next((texts for texts in columns if all(texts) and len(set(texts)) == len(texts)), [])


def place_in(dataset: xr.Dataset, at: Mapping[str, Any]) -> str:
    """Name a point of a dataset. A table's row goes by its label, or by the values in it."""
    others = {name: value for name, value in at.items() if name != POINT}
    if POINT not in at:
        return place(others)
    position, names = dataset[POINT].values.tolist().index(at[POINT]), columns_of(dataset)[1]
    names = [name for name in names if len(set(dataset[name].values)) > 1]
    if labels := row_labels(dataset):
        row = labels[position]
    elif 0 < len(names) <= _MOST_VALUES_NAMED:
        row = place({name: float(f"{dataset[name].values[position]:.4g}") for name in names})
    else:
        row = f"point {at[POINT]}"
    return ", ".join(filter(None, [row, place(others)]))


def _equations(values: Mapping[str, Any]) -> Iterator[str]:
    """Yield "symbol = value" for each. Rates between states share one while they are equal."""

    def family_and_value(name: str) -> tuple[str, Any]:
        return "w_" if name.startswith("w_") else name, values[name]

    for (_, value), names in groupby(values, family_and_value):
        yield " = ".join([*map(symbol, names), plain(value)])


def parameters(dataset: xr.Dataset, *without: str, **changes: Any) -> str:
    """Name the dataset's fixed model parameters, less the options that are at their defaults."""
    axes = parameters_among_coordinates(dataset)
    chosen = {name: axis.item() for name, axis in axes.items() if not axis.ndim}
    given = dataset.attrs | chosen | changes
    shown, others = {}, []
    for name, field in Model.model_fields.items():
        if name in without:
            continue
        if name in axes and name not in dataset.dims and dataset[name].ndim:
            ends = dict.fromkeys(map(plain, (dataset[name].min(), dataset[name].max())))
            others.append(f"{symbol(name)} = {' to '.join(ends)}")
        elif name not in given:
            continue
        elif name in ("mask", "irradiated_sites"):
            if str(given[name]) not in ("[]", "()"):
                others.append(f"with the given {symbol(name)}")
        elif name == "tile":
            if given[name]:
                others.append("tiled")
        elif name in SYMBOLS or given[name] != field.default:
            shown[name] = given[name]
    return ", ".join([*_equations(shown), *others])


def trouble(point: xr.Dataset) -> str:
    """Say why a point has no estimate, or a doubtful one. Say nothing if it has converged."""
    status, message = (str(point[n].item()) if n in point else "" for n in ("status", "message"))
    if status in ("", "converged"):
        return ""
    words = STATUS_WORDS.get(status, status)
    if not message:
        return words
    return message if message.startswith(words) else f"{words}: {message}"


def status_sentence(point: xr.Dataset) -> str:
    """Return the sentence of a caption or remark on a point that has not converged."""
    return f"Status: {trouble(point)}." if trouble(point) else ""


def note_on(point: xr.Dataset) -> str:
    """Return what a converged point has to add. Where there is a method, the message only
    describes that."""
    if trouble(point) or "method" in point or "message" not in point:
        return ""
    return str(point["message"].item())


def _notices_of(estimates: xr.Dataset, prefix: str) -> Iterator[str]:
    status = estimates[f"{prefix}status"]
    message = estimates.get(f"{prefix}message", xr.full_like(status, ""))
    has_note = (message != "") & (f"{prefix}method" not in estimates)
    for index in np.argwhere(((status != "converged") | has_note).values):
        at = dict(zip(map(str, status.dims), index, strict=True))
        where = place_in(estimates, {dim: estimates[dim].values[i] for dim, i in at.items()})
        point = xr.Dataset({"status": status[at].item(), "message": message[at].item()})
        text = trouble(point) or note_on(point)
        yield f"at {where}: {text}" if where else text


def notices(estimates: xr.Dataset) -> list[str]:
    """Return lines for the terminal on the points that have not converged, or lack an estimate."""
    prefixes = [
        n.removesuffix("status") for n in map(str, estimates) if f"_{n}".endswith("_status")
    ]
    every = (line for prefix in prefixes for line in _notices_of(estimates, prefix))
    lines = list(islice(every, _MOST_NOTICES + 1))
    if len(lines) > _MOST_NOTICES:
        lines[-1] = "and more: the variables `status` and `message` have them all"
    return lines


def taken_at(estimates: xr.Dataset) -> str:
    """Say which w_c the spreading exponents are taken at, and what it assumes."""
    texts = (
        set(estimates["assumptions"].values.flat) - {""} if "assumptions" in estimates else set()
    )
    if len(texts) > 1:
        return "The w_c at which the exponents are taken is named for each point in the table."
    return "".join(f"{text[0].upper()}{text[1:]}." for text in texts)
