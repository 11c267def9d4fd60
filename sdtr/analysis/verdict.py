"""The one place that decides a point's status. docs/analyses.md states its rules."""

from collections.abc import Iterator, Mapping

import xarray as xr

from sdtr.analysis.fits import ROUNDING, goodness_in
from sdtr.analysis.limits import Limits
from sdtr.analysis.protocol import Analysis, Fit
from sdtr.analysis.solver import Goodness
from sdtr.analysis.status import Doubt, Findings

# The settings by which ensembles were placed; none for ensembles that were given.
Asked = Mapping[str, float]


def doubts_about_fits(fits: Mapping[str, Goodness], tested: tuple[str, ...]) -> Iterator[Doubt]:
    """Doubt a fit that has no freedom left, or that is `tested` and does not describe its data."""
    if exact := [name for name, fit in fits.items() if not fit.freedom]:
        reason = f"no degree of freedom is left to test {', '.join(exact)}: add values of w"
        yield Doubt("too_little_data", reason)
    failed = [
        f"{name} ({fit})"
        for name, fit in fits.items()
        if name in tested and fit.freedom and not fit.holds
    ]
    if failed:
        reason = (
            f"the fitted form does not describe the data of {', '.join(failed)}: "
            "go nearer to w_c, or to longer times"
        )
        yield Doubt("unresolved", reason)


def _doubts_about_search(
    point: xr.Dataset, found: xr.Dataset, analysis: Analysis[Fit], asked: Asked
) -> Iterator[Doubt]:
    """Doubt a search that has missed its tolerance, or ended unresolved."""
    is_own = "search_method" in point
    source, name = (found, analysis.estimates[0]) if is_own else (point, "search_w_c")
    if name not in source or "relative_tolerance" not in asked:
        return
    reached, wanted = float(source[f"{name}_se"] / source[name]), asked["relative_tolerance"]
    if reached > wanted * (1 + ROUNDING):
        gave = f"the search gave {name.removeprefix('search_')}"
        reason = f"{gave} to {100 * reached:.3g}% and not to {100 * wanted:g}%"
        if "search_status" in point and point["search_status"] == "unresolved":
            reason += f", because {point['search_message'].item()}"
        yield Doubt("unresolved", reason)
    elif is_own and point.get("search_status") == "unresolved":  # as beyond the end of its range
        yield Doubt("unresolved", point["search_message"].item())


def _doubts_about_error(
    point: xr.Dataset, found: xr.Dataset, name: str, asked: Asked
) -> Iterator[Doubt]:
    if name not in found or "tolerance" not in asked or "realizations" in asked:
        return
    if (error := float(found[f"{name}_se"])) > asked["tolerance"]:
        reason = f"the error of {name} is {error:.3g}, above the tolerance {asked['tolerance']:g}"
        if "shortfall" in point and (cause := point["shortfall"].item()):
            reason += f", because {cause}"
        yield Doubt("unresolved", reason)


def judge(
    findings: Findings, point: xr.Dataset, analysis: Analysis[Fit], asked: Asked, limits: Limits
) -> dict[str, str]:
    """Return a point's status, which is that of its first doubt, and a message with them all."""
    found, notes = findings.estimates, [*findings.notes]
    fits = {name: fit for name in analysis.estimates if (fit := goodness_in(found, name))}
    doubts = [
        *findings.doubts,
        *(Doubt("unresolved", reason) for reason in limits.felt),
        *_doubts_about_search(point, found, analysis, asked),
        *_doubts_about_error(point, found, analysis.held_to_tolerance, asked),
        *doubts_about_fits(fits, analysis.tested),
    ]
    if limits.avoided and any(doubt.status != "no_transition" for doubt in findings.doubts):
        # The estimator missed what was left out, and its advice would mislead.
        doubts[: len(findings.doubts)] = [Doubt("unresolved", limits.avoided)]
    elif limits.avoided:
        notes.append(limits.avoided)
    sentences = [*(doubt.message for doubt in doubts), *notes]
    status = doubts[0].status if doubts else "converged"
    return {"status": status, "message": "; ".join(dict.fromkeys(sentences))}
