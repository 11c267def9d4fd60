"""What a fit has found: its estimates, and a status that says how far to believe them."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from sdtr.fitting.likelihood import Surrogate
from sdtr.fitting.measurements import Row
from sdtr.input_files import is_number
from sdtr.stats.least_squares import Floats
from sdtr.stats.notation import compact, listed, rough, symbol
from sdtr.stats.status import FitWarning

_DRAWS = 1000
_LEAST_P_VALUE = 0.005  # of χ², below which a fit is poor
# A posterior is cut by a bound if this share of it lies within a quarter of its width from there,
# as a normal law is by one 1.3 widths away. A loose one may taper, so half as much counts.
_SHARE_AT_BOUND = 0.05
_LOOSE = 0.3  # a width in the logarithm, from which a rate that meets a bound is not measured
_POWERS = {
    -1.0: "{}/{}",
    1.0: "{}·{}",
    -2.0: "{}/{}²",
    -0.5: "{}/√{}",
    2.0: "{}·{}²",
    0.5: "{}·√{}",
}


@dataclass(frozen=True)
class Bounds:
    """The map from the unit cube to the rates, which is even in their logarithms."""

    pairs: dict[str, tuple[float, float]]

    def values(self, places: Floats) -> Floats:
        low, high = np.array([*self.pairs.values()]).T
        return np.asarray(np.clip(low * (high / low) ** places, low, high))

    def rates(self, place: Floats) -> dict[str, float]:
        return dict(zip(self.pairs, self.values(place).tolist(), strict=True))


def _combinations(logs: dict[str, Floats]) -> Iterator[str]:
    """Yield the simple products of these rates that are far better known than their factors."""
    names = sorted(logs, key=lambda name: name == "decay")
    for first, second in itertools.combinations(names, 2):
        products = {form: logs[first] + power * logs[second] for power, form in _POWERS.items()}
        form = min(products, key=lambda form: products[form].std())
        if products[form].std() < 0.45 * min(logs[first].std(), logs[second].std()):
            values = np.exp(products[form])
            value = compact(np.median(values), values.std())
            yield f"{form.format(symbol(first), symbol(second))} = {value}"


def _unfixed(bounds: Bounds, places: Floats) -> Iterator[FitWarning]:
    """Yield a warning for each way in which the bounds, and not the data, set a rate."""
    logs = dict(zip(bounds.pairs, np.log(bounds.values(places)).T, strict=True))
    near = places.std(0) / 4
    shares = np.array([(places < near).mean(0), (1 - places < near).mean(0)]).T
    shares *= [[1 + (each.std() > _LOOSE)] for each in logs.values()]
    cuts = dict(zip(logs, shares > _SHARE_AT_BOUND, strict=True))
    loose = {name: each for name, each in logs.items() if each.std() > _LOOSE or cuts[name].all()}
    if any(cuts[name].any() for name in loose) and (known := [*_combinations(loose)]):
        tied = [symbol(name) for name in loose if any(symbol(name) in text for text in known)]
        message = f"the data cannot tell {listed(tied)} apart, and fix only {listed(known)}"
        yield FitWarning("not_identifiable", message)
        cuts = {name: cut for name, cut in cuts.items() if symbol(name) not in tied}
    for name, (is_low, is_high) in cuts.items():
        low, high = np.exp(np.quantile(logs[name], [0.05, 0.95]))
        if is_low and is_high:
            yield FitWarning(
                "only_bounded", f"the data do not fix {symbol(name)} within its bounds"
            )
        elif name in loose and (is_low or is_high):
            limit = f"< {rough(high)}" if is_low else f"> {rough(low)}"
            yield FitWarning("only_bounded", f"the data say only that {symbol(name)} {limit} (95%)")
        elif is_low or is_high:
            side = "lower" if is_low else "upper"
            yield FitWarning("at_bound", f"{symbol(name)} lies at its {side} bound: widen that")


def _row_coordinates(rows: Sequence[Row]) -> dict[str, Any]:
    """Return the columns that say what each row is: numbers where all are, and else text."""
    cells = [{"observable": r.observable, **r.conditions, **r.at, "sample": r.sample} for r in rows]
    columns: dict[str, Any] = {"row": np.arange(len(rows))}
    for name in dict.fromkeys(name for each in cells for name in each if each[name] != ""):
        texts = [str(each.get(name, "")) for each in cells]
        is_numeric = name != "sample" and all(is_number(t) and "," not in t for t in texts if t)
        values = [float(text.replace("−", "-") or "nan") for text in texts] if is_numeric else texts
        columns["".join(c if c.isalnum() else "_" for c in name)[:60] or "label"] = "row", values
    return columns


def result_of(
    rows: Sequence[Row], bounds: Bounds, surrogate: Surrogate, places: Floats, shortfall: str
) -> xr.Dataset:
    noise, values, random = surrogate.noise, bounds.values(places), np.random.default_rng(0)
    chosen = random.choice(len(places), _DRAWS, replace=False)
    expected, chi2 = surrogate.expected(places[chosen]), surrogate.chi2(places)
    best = surrogate.expected(places[[chi2.argmin()]])[0]
    # A rate that the data do not fix takes up less than a whole degree of freedom.
    fitted = min(len(bounds.pairs), round(chi2.mean() - chi2.min()))
    freedom, least = noise.residuals(best).size - fitted, float(chi2.min())
    warnings = [FitWarning("unresolved", shortfall)] if shortfall else [*_unfixed(bounds, places)]
    if not shortfall and scipy.special.chdtrc(max(freedom, 1), least) < _LEAST_P_VALUE:
        worst = rows[int(abs(noise.measured - best).argmax())].place
        message = f"the model does not describe the data: χ² = {least:.1f} on {freedom}, "
        warnings.insert(0, FitWarning("poor_fit", f"{message}and {worst} misses most"))
    measured, is_fixed = np.array([row.value for row in rows]), np.isinf(noise.error)
    means = np.where(is_fixed, measured, noise.means(expected))
    band = np.where(is_fixed, measured, noise.values(random.normal(expected)))
    by_row = {
        "value": measured,
        "value_se": np.where(is_fixed, 0, noise.error),
        "predicted": means.mean(0),
        "predicted_se": means.std(0),
        "predicted_low": np.quantile(band, 0.025, 0),
        "predicted_high": np.quantile(band, 0.975, 0),
        "residual": abs(noise.measured - best) * np.sign(measured - noise.means(best)),
    }
    variables: dict[str, Any] = {}
    for name, each in zip(bounds.pairs, values.T, strict=True):
        low, median, high = np.quantile(each, [0.025, 0.5, 0.975])
        variables |= {name: median, f"{name}_se": each.std()}
        variables |= {f"{name}_low": low, f"{name}_high": high}
    variables |= {name: ("row", each) for name, each in by_row.items()} | {
        "draws": (("draw", "parameter"), values[chosen]),
        "chi2": least,
        "dof": freedom,
        "surrogate_error": surrogate.error(places[chosen]),
        "status": warnings[0].status if warnings else "converged",
        "message": "; ".join(warning.message for warning in warnings),
    }
    taken = {*variables, "draw", "parameter"}
    coordinates = {f"{k}_label" if k in taken else k: v for k, v in _row_coordinates(rows).items()}
    coordinates |= {"parameter": [*bounds.pairs], "draw": np.arange(_DRAWS)}
    return xr.Dataset(variables, coordinates, {"estimate": json.dumps(bounds.pairs)})
