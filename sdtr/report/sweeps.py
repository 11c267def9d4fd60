"""The report on a user's sweep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from sdtr.analysis.fits import goodness_in
from sdtr.analysis.notation import (
    STATUS_WORDS,
    coordinate,
    goodness_text,
    is_a_test,
    listed,
    note_on,
    place_in,
    plain,
    stated,
    symbol,
    taken_at,
    trouble,
)
from sdtr.analysis.points import POINT, columns_of, end_axis, varied
from sdtr.analysis.universality import classes_in, expected
from sdtr.figures.drawing import Estimate
from sdtr.figures.line_ends import ends_of
from sdtr.figures.views import view_of
from sdtr.paper.summary.quantity import SIGNIFICANT, prose
from sdtr.report.page import Line, Page, Picture, Section, settings_text

_MOST_LINES = 60
_FINAL = (Estimate("survival", "survival probability"), Estimate("n_removed", "removed cells"))
_HEADINGS = (
    "What was found",
    "Against dynamic percolation",
    "What has no estimate, or a doubtful one",
)
_LEGEND = (
    "Brackets hold one standard error of the last digits. Exponents that lie more than "
    f"{SIGNIFICANT} standard errors (σ) from dynamic percolation are in bold. "
    "χ²/dof is the χ² of each fit over its degrees of freedom, in the order of the columns."
)


def _sigmas(dataset: xr.Dataset, estimate: Estimate) -> xr.DataArray:
    """From percolation; NaN under a uniform signal, and where the estimate assumes τ."""
    assert estimate.theory
    error, theory = dataset[f"{estimate.name}_se"], expected(dataset, estimate.theory)
    found = (dataset[estimate.name] - theory) / error.where(error > 0)
    return found.where(is_a_test(dataset, estimate.name))


def _headings(values: xr.DataArray) -> list[str]:
    """Return the coordinates that say where each value is: a table's columns, and the axes."""
    labels, parameters = columns_of(values.to_dataset())
    row = [*labels, *parameters] if POINT in values.dims else []
    return [*row, *(str(dim) for dim in values.dims if dim != POINT)]


def _remark(point: xr.Dataset) -> str:
    if trouble(point):
        return f"Status: {trouble(point)}."
    return f"Note: {note_on(point)}." if note_on(point) else ""


def _lines(dataset: xr.Dataset, estimates: Sequence[Estimate]) -> list[Line]:
    grid, lines = dataset[estimates[0].name].dims, []
    headings = _headings(dataset[estimates[0].name])
    sigmas = [_sigmas(dataset, each) if each.theory is not None else None for each in estimates]
    names = [each.name + end for each in estimates for end in ("", "_se", "_chi2", "_dof")]
    dataset = dataset[
        [name for name in (*names, "status", "message", "method", "assumptions") if name in dataset]
    ]
    dataset = dataset.assign_coords({axis: dataset[axis] for axis in grid})
    for index in islice(np.ndindex(*(dataset.sizes[axis] for axis in grid)), _MOST_LINES):
        point = dataset.isel(at := dict(zip(grid, index, strict=True)))
        cells = [coordinate(axis, point[axis]) for axis in headings]
        cells += [stated(point, each.name) for each in estimates]
        far = [
            len(headings) + i
            for i, s in enumerate(sigmas)
            if s is not None and abs(s[at]) > SIGNIFICANT
        ]
        status = STATUS_WORDS[point["status"].item()] if "status" in point else ""
        fits = filter(None, (goodness_in(point, each.name) for each in estimates))
        goodness = ", ".join(goodness_text(fit.chi2, fit.freedom) for fit in fits)
        lines.append(Line([*cells, goodness, status], prose(_remark(point), taken_at(point)), far))
    return lines


def _span(dataset: xr.Dataset, estimate: Estimate) -> str:
    values, ends = dataset[estimate.name], []
    if values.isnull().all():
        return ""
    for index in dict.fromkeys(pick(values.values) for pick in (np.nanargmin, np.nanargmax)):
        position = dict(zip(values.dims, np.unravel_index(index, values.shape), strict=True))
        end = dataset.isel(position)
        at = place_in(dataset, {str(d): dataset[d].values[i] for d, i in position.items()})
        ends.append(stated(end, estimate.name) + f" at {at}" * bool(at))
    return f"{estimate.label} {'runs from' if ends[1:] else 'is'} {' to '.join(ends)}"


def _against_percolation(dataset: xr.Dataset, estimate: Estimate) -> str:
    if not is_a_test(dataset, estimate.name).all():
        label = f"{estimate.label} from the curves alone"
        estimate = Estimate(f"curves_{estimate.name}", label, estimate.theory)
    sigmas = _sigmas(dataset, estimate)
    if not (count := int(sigmas.count())):
        return ""
    errors = dataset[f"{estimate.name}_se"].where(sigmas.notnull())
    assert estimate.theory
    values = " or ".join(f"{estimate.theory(known):.4g}" for known in classes_in(dataset))
    return (
        f"{estimate.label} is within {SIGNIFICANT}σ of {values} at "
        f"{int((abs(sigmas) <= SIGNIFICANT).sum())} of {count} points, with a median error of "
        f"{float(errors.median()):.2g}"
    )


def _over_mean_field(dataset: xr.Dataset) -> str:
    name = f"{varied(dataset)}_c"
    if f"{name}_diffusive" not in dataset or "function" in dataset.attrs:
        return ""
    theory = dataset[f"{name}_diffusive"]
    ratio = dataset[[name, f"{name}_se"]] / theory.where(theory > 0)
    return _span(ratio, Estimate(name, "its ratio to diffusive mean-field theory"))


def _line_end(dataset: xr.Dataset) -> str:
    if "function" in dataset.attrs or (ends := ends_of(dataset)) is None:
        return ""
    return _span(
        ends, Estimate("end", f"the {symbol(end_axis(dataset) or '')} at which the line ends")
    )


def _statuses(dataset: xr.Dataset) -> str:
    counts = Counter(dataset["status"].values.flat if "status" in dataset else ())
    total, _ = counts.total(), counts.pop("converged", 0)
    return "; ".join(
        f"{STATUS_WORDS[s]} at {count} of {total} points" for s, count in counts.items()
    )


def _section(key: str, dataset: xr.Dataset, picture: Picture) -> tuple[Section, list[list[str]]]:
    """With its clauses for each heading of the verdict."""
    estimates: Sequence[Estimate]
    if (view := view_of(dataset)) is None:
        title, estimates, dataset = "Curves", _FINAL, dataset.isel(t=-1)
        scope = f"The table holds the state at t = {plain(dataset.t)}."
    else:
        title, estimates, _ = view
        # The table has the estimates of the fewest dimensions; only a user's can differ in them.
        dims = min((dataset[each.name].dims for each in estimates), key=len)
        others = [each.label for each in estimates if dataset[each.name].dims != dims]
        estimates = [each for each in estimates if dataset[each.name].dims == dims]
        scope = f"{key}.csv also has {listed(others)}." if others else ""
    values = dataset[estimates[0].name]
    more = f"Of {values.size} points the first {_MOST_LINES} are listed; {key}.csv has them all."
    introduction = prose(scope, more * (values.size > _MOST_LINES))
    columns = [
        *map(symbol, _headings(values)),
        *(e.label for e in estimates),
        "χ²/dof",
        "Status",
    ]
    measured = [each for each in estimates if f"{each.name}_se" in dataset]
    universal = [each for each in measured if each.theory is not None]
    spans = [_span(dataset, each) for each in measured if each not in universal or not values.dims]
    clauses = [
        [*spans, _over_mean_field(dataset), _line_end(dataset)],
        [_against_percolation(dataset, each) for each in universal],
        [_statuses(dataset)],
    ]
    return Section(title, introduction, columns, _lines(dataset, estimates), [picture]), clauses


def sweep_page(
    name: str, description: str, datasets: Mapping[str, xr.Dataset], folder: Path
) -> Page:
    """`datasets` are the estimates by analysis, and any ensembles at given w as "curves"."""
    sections, verdict = [], {heading: list[tuple[str, str]]() for heading in _HEADINGS}
    for number, (key, dataset) in enumerate(datasets.items(), 1):
        picture = Picture(f"Figure {number}", folder / f"{key}.png", settings_text(dataset))
        section, clauses = _section(key, dataset, picture)
        sections.append(section)
        for entries, each in zip(verdict.values(), clauses, strict=True):
            if text := "; ".join(filter(None, each)):
                entries.append((section.title, f"{text}."))
    opening = [text for text in map(taken_at, datasets.values()) if text]
    filled = {heading: entries for heading, entries in verdict.items() if entries}
    return Page(name, opening, filled, sections, _LEGEND, description)
