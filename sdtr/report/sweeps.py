"""The report on a user's sweep."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from sdtr.analysis.notation import (
    STATUS_WORDS,
    place,
    plain,
    stated,
    symbol,
    trouble,
)
from sdtr.figures.drawing import Estimate
from sdtr.paper.summary.quantity import SIGNIFICANT
from sdtr.report.page import Line, Page, Picture, Section, settings_text

_MOST_LINES = 60
_FINAL = (Estimate("survival", "survival probability"), Estimate("n_removed", "removed cells"))
_LEGEND = (
    "Brackets hold one standard error of the last digits. Exponents that lie more than "
    f"{SIGNIFICANT} standard errors (σ) from dynamic percolation are in bold."
)


def _sigmas(dataset: xr.Dataset, estimate: Estimate) -> xr.DataArray:
    """From percolation; NaN under a uniform signal, to which that does not apply."""
    diffusion = dataset.coords.get("D", float(dataset.attrs.get("D", 0)))
    error = dataset[f"{estimate.name}_se"]
    found = (dataset[estimate.name] - estimate.theory) / error.where(error > 0)
    return found.where(diffusion < math.inf)


def _lines(dataset: xr.Dataset, estimates: Sequence[Estimate]) -> list[Line]:
    grid, lines = dataset[estimates[0].name].dims, []
    sigmas = [_sigmas(dataset, each) if each.theory is not None else None for each in estimates]
    names = [name + end for each in estimates for name in [each.name] for end in ("", "_se")]
    dataset = dataset[[name for name in (*names, "status", "message") if name in dataset]]
    for index in islice(np.ndindex(*(dataset.sizes[axis] for axis in grid)), _MOST_LINES):
        point = dataset.isel(at := dict(zip(grid, index, strict=True)))
        cells = [plain(point[axis]) for axis in grid]
        cells += [stated(point, each.name) for each in estimates]
        far = [
            len(grid) + i
            for i, s in enumerate(sigmas)
            if s is not None and abs(s[at]) > SIGNIFICANT
        ]
        status = STATUS_WORDS[point["status"].item()] if "status" in point else ""
        lines.append(
            Line([*cells, status], f"Status: {trouble(point)}." * bool(trouble(point)), far)
        )
    return lines


def _span(dataset: xr.Dataset, estimate: Estimate) -> str:
    values, ends = dataset[estimate.name], []
    if values.isnull().all():
        return ""
    for index in dict.fromkeys(pick(values.values) for pick in (np.nanargmin, np.nanargmax)):
        end = dataset.isel(
            dict(zip(values.dims, np.unravel_index(index, values.shape), strict=True))
        )
        at = place({str(axis): end[axis] for axis in values.dims})
        ends.append(stated(end, estimate.name) + f" at {at}" * bool(at))
    return f"{estimate.label} {'runs from' if ends[1:] else 'is'} {' to '.join(ends)}"


def _against_percolation(dataset: xr.Dataset, estimate: Estimate) -> str:
    sigmas = _sigmas(dataset, estimate)
    if not (count := int(sigmas.count())):
        return ""
    errors = dataset[f"{estimate.name}_se"].where(sigmas.notnull())
    return (
        f"{estimate.label} is within {SIGNIFICANT}σ of {estimate.theory:.4g} at "
        f"{int((abs(sigmas) <= SIGNIFICANT).sum())} of {count} points, with a median error of "
        f"{float(errors.median()):.2g}"
    )


def _over_mean_field(dataset: xr.Dataset) -> str:
    if "w_c_diffusive" not in dataset:
        return ""
    ratio = dataset[["w_c", "w_c_se"]] / dataset["w_c_diffusive"].where(
        dataset["w_c_diffusive"] > 0
    )
    return _span(ratio, Estimate("w_c", "its ratio to diffusive mean-field theory"))


def _statuses(dataset: xr.Dataset) -> str:
    counts = Counter(dataset["status"].values.flat if "status" in dataset else ())
    total, _ = counts.total(), counts.pop("converged", 0)
    return "; ".join(
        f"{STATUS_WORDS[s]} at {count} of {total} points" for s, count in counts.items()
    )


def sweep_page(
    name: str, description: str, datasets: Mapping[str, xr.Dataset], folder: Path
) -> Page:
    """`datasets` are the estimates by analysis, and any ensembles at given w as "curves"."""
    sections, found, tested, lacking = [], [], [], []
    for key, dataset in datasets.items():
        if key == "curves":
            title, estimates, dataset = "Curves", _FINAL, dataset.isel(t=-1)
            introduction = f"The table holds the state at t = {plain(dataset.t)}."
        else:
            module = import_module(f"sdtr.figures.{key}")
            title, estimates, introduction = module.TITLE, module.ESTIMATES, ""
        values = dataset[estimates[0].name]
        if values.size > _MOST_LINES:
            introduction += (
                f" It shows the first {_MOST_LINES} of {values.size} points; {key}.csv has all."
            )
        columns = [
            *map(symbol, map(str, values.dims)),
            *(each.label for each in estimates),
            "Status",
        ]
        picture = Picture(
            f"Figure {len(sections) + 1}", folder / f"{key}.png", settings_text(dataset)
        )
        sections.append(
            Section(title, introduction.strip(), columns, _lines(dataset, estimates), [picture])
        )
        own = [each for each in estimates if each.theory is None and f"{each.name}_se" in dataset]
        for entries, clauses in (
            (found, [*(_span(dataset, each) for each in own), _over_mean_field(dataset)]),
            (tested, [_against_percolation(dataset, e) for e in estimates if e.theory is not None]),
            (lacking, [_statuses(dataset)]),
        ):
            if text := "; ".join(filter(None, clauses)):
                entries.append((title, f"{text}."))
    verdict = {
        "What was found": found,
        "Against dynamic percolation": tested,
        "What has no estimate, or a doubtful one": lacking,
    }
    return Page(
        name,
        "",
        {key: each for key, each in verdict.items() if each},
        sections,
        _LEGEND,
        description,
    )
