"""The report on a user's sweep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from sdtr.analyses.critical.plot import ends_of
from sdtr.analyses.plots import view_of
from sdtr.plotting.drawing import Estimate
from sdtr.report.page import Line, Page, Picture, Section, Table, settings_text
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.least_squares import goodness_in
from sdtr.stats.notation import compact, goodness_text, listed, plain, prose, stated, symbol
from sdtr.stats.status import STATUS_WORDS, note_on, status_sentence
from sdtr.sweeps.datasets import (
    POINT,
    classes_in,
    columns_of,
    end_axis,
    expected,
    is_a_test,
    varied,
)
from sdtr.sweeps.point_names import coordinate, place_in, taken_at

_MOST_LINES = 60
_FINAL = (Estimate("survival", "survival probability"), Estimate("n_removed", "removed cells"))
_OVERVIEW = ("Quantity", "Ours", "Percolation", "Agrees")
_LEGEND = (
    "The table gives the lowest and the highest value over the points. "
    "Brackets hold one standard error of the last digits. Exponents that lie more than "
    f"{SIGNIFICANT} standard errors (σ) from dynamic percolation are in bold. "
    "χ²/dof is the χ² of each fit over its degrees of freedom, in the order of the columns."
)


def _sigmas(dataset: xr.Dataset, estimate: Estimate) -> xr.DataArray:
    """Return the distances from percolation, or NaN under a uniform signal or if τ is assumed."""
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
    return f"Note: {note_on(point)}." if note_on(point) else status_sentence(point)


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


def _extremes(dataset: xr.Dataset, name: str) -> list[tuple[str, str]]:
    """Return the lowest and the highest value of an estimate as text, each with its place."""
    values, ends = dataset[name], []
    if values.isnull().all():
        return []
    for index in dict.fromkeys(pick(values.values) for pick in (np.nanargmin, np.nanargmax)):
        position = dict(zip(values.dims, np.unravel_index(index, values.shape), strict=True))
        at = place_in(dataset, {str(d): dataset[d].values[i] for d, i in position.items()})
        ends.append((stated(dataset.isel(position), name), at))
    return ends


def _span(dataset: xr.Dataset, estimate: Estimate) -> str:
    """Return a sentence on the values that an estimate takes, unless it has none."""
    ends = [f"{text} at {at}" if at else text for text, at in _extremes(dataset, estimate.name)]
    if not ends:
        return ""
    return f"{estimate.label} {'runs from' if ends[1:] else 'is'} {' to '.join(ends)}."


def _as_a_test(dataset: xr.Dataset, estimate: Estimate) -> Estimate:
    """Return the estimate, or its variant from the curves if it assumes what it should test."""
    if estimate.theory is None or is_a_test(dataset, estimate.name).all():
        return estimate
    label = f"{estimate.label} from the curves alone"
    return Estimate(f"curves_{estimate.name}", label, estimate.theory)


class _Headline(NamedTuple):
    """A line of the first table, with the counts of its comparisons with percolation."""

    line: Line
    tested: int = 0
    apart: int = 0


def _headline(dataset: xr.Dataset, estimate: Estimate, section: str) -> _Headline:
    estimate = _as_a_test(dataset, estimate)
    ours = " to ".join(text for text, _ in _extremes(dataset, estimate.name)) or compact(None)
    if estimate.theory is None or not (sigmas := _sigmas(dataset, estimate)).count():
        return _Headline(Line([estimate.label, ours, "", ""], section=section))
    tested, apart = int(sigmas.count()), int((abs(sigmas) > SIGNIFICANT).sum())
    theory = " or ".join(
        f"{estimate.theory(percolation):.4g}" for percolation in classes_in(dataset)
    )
    cells = [estimate.label, ours, theory, f"at {tested - apart} of {tested} points"]
    far = [_OVERVIEW.index("Agrees")] if apart else []
    return _Headline(Line(cells, far=far, section=section), tested, apart)


def _about_the_transition(dataset: xr.Dataset) -> list[str]:
    """Return sentences on how far a threshold is from mean-field theory, and where lines end."""
    name, sentences = f"{varied(dataset)}_c", []
    if f"{name}_diffusive" in dataset:
        theory = dataset[f"{name}_diffusive"]
        ratio = dataset[[name, f"{name}_se"]] / theory.where(theory > 0)
        sentences.append(_span(ratio, Estimate(name, "Its ratio to diffusive mean-field theory")))
    if (ends := ends_of(dataset)) is not None:
        label = f"The {symbol(end_axis(dataset) or '')} at which the line ends"
        sentences.append(_span(ends, Estimate("end", label)))
    return sentences


def _statuses(dataset: xr.Dataset) -> str:
    """Count the points of each status but `converged`."""
    counts = Counter(dataset["status"].values.flat if "status" in dataset else ())
    total, _ = counts.total(), counts.pop("converged", 0)
    return "; ".join(
        f"{STATUS_WORDS[s]} at {count} of {total} points" for s, count in counts.items()
    )


def _section(key: str, dataset: xr.Dataset, picture: Picture) -> tuple[Section, list[_Headline]]:
    estimates: Sequence[Estimate]
    if (view := view_of(dataset)) is None:
        title, estimates, dataset = "Curves", _FINAL, dataset.isel(t=-1)
        scope = [f"The table holds the state at t = {plain(dataset.t)}."]
    else:
        title, estimates, _ = view
        # The table has the estimates of the fewest dimensions; only a user's can differ in them.
        dims = min((dataset[each.name].dims for each in estimates), key=len)
        others = [each.label for each in estimates if dataset[each.name].dims != dims]
        estimates = [each for each in estimates if dataset[each.name].dims == dims]
        scope = [f"{key}.csv also has {listed(others)}."] if others else []
    values = dataset[estimates[0].name]
    if values.size > _MOST_LINES:
        scope.append(
            f"Of {values.size} points the first {_MOST_LINES} are listed; {key}.csv has them all."
        )
    measured = [each for each in estimates if f"{each.name}_se" in dataset]
    findings = [_span(dataset, each) for each in measured if each.theory is None]
    if "function" not in dataset.attrs:
        findings += _about_the_transition(dataset)
    columns = [*map(symbol, _headings(values)), *(each.label for each in estimates)]
    table = Table([*columns, "χ²/dof", "Status"], _lines(dataset, estimates))
    section = Section(title, [prose(*findings), prose(*scope)], table, [picture])
    return section, [_headline(dataset, each, title) for each in measured]


def _on_statuses(datasets: Mapping[str, xr.Dataset]) -> str:
    by_text: dict[str, list[str]] = {}
    for key, each in datasets.items():
        if text := _statuses(each):
            by_text.setdefault(text, []).append(key)
    if warnings := [f"{listed(keys)}: {text}" for text, keys in by_text.items()]:
        return f"Some points have no estimate, or a doubtful one ({'; '.join(warnings)})."
    if any("status" in each for each in datasets.values()):
        return "Every analysis has converged at every point."
    return ""


def _on_percolation(headlines: Sequence[_Headline]) -> str:
    if not (tested := sum(each.tested for each in headlines)):
        return ""
    if not (apart := sum(each.apart for each in headlines)):
        return f"The exponents agree with dynamic percolation in all {tested} comparisons."
    names = listed(each.line.cells[0] for each in headlines if each.apart)
    share = f"{apart} of {tested} comparisons"
    return f"The exponents differ from dynamic percolation in {share}, those of {names}."


def sweep_page(
    name: str, description: str, datasets: Mapping[str, xr.Dataset], folder: Path
) -> Page:
    """Return a sweep's report. `datasets` are its estimates by analysis, and any "curves"."""
    sections, headlines = [], []
    for number, (key, dataset) in enumerate(datasets.items(), 1):
        picture = Picture(f"Figure {number}", folder / f"{key}.png", settings_text(dataset))
        section, own = _section(key, dataset, picture)
        sections.append(section)
        headlines += own
    answer = prose(_on_statuses(datasets), _on_percolation(headlines))
    overview = Table(_OVERVIEW, [each.line for each in headlines])
    return Page(name, [answer] if answer else [], overview, sections, _LEGEND, description)
