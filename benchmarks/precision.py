"""What an error bar on the transition costs."""

import math
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sdtr
from benchmarks.release import HERE, RELEASE, Version, both_versions, in_turns
from benchmarks.timing import header, row
from sdtr.analysis.fits import log, regress
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.notation import compact
from sdtr.analysis.resampling import error, value
from sdtr.analysis.slopes import local_slopes
from sdtr.engines.experiment import Experiment
from sdtr.model import RATES, Model

_TOLERANCE, _SEEDS = 1e-3, (1, 2, 3)  # tolerances are relative to w_c
_SEEDS_NEAR_ONE = {1e-2: _SEEDS, 3e-3: (1,)}  # by tolerance
_BUDGET = 100  # nominal seconds; a search that it stops is judged by the error that it has reached
_MU_RATIO = 1.15  # between the two searches in w that convert an error of μ
# The last two played no part in the choice of the search's forms and windows.
_MODELS: dict[str, dict[str, float]] = {
    "𝒟 = 0.02": {},
    "𝒟 = 0.3": {"D": 0.3},
    "𝒟 = 1": {"D": 1, "dt": 0.2},
    "slow repair": {"D": 0.05, "mu": 0.8, "nu": 0.3, "w_ts": 0.05, "w_ds": 0.02, "w_dr": 0.1},
    "short-lived signal": {"D": 0.4, "decay": 0.3, "mu": 2, "nu": 0.2, "w_ts": 0.5, "dt": 0.1},
}
_NEAR_ONE: dict[str, dict[str, float]] = {
    "𝒟 = 0.02, μ = 0.18": {"mu": 0.18},
    "𝒟 = 0.1, μ = 0.096": {"D": 0.1, "mu": 0.096},
}
_PAPER_RUNS = {"𝒟 = 0.02": (5000, 360), "𝒟 = 0.3": (2000, 600), "𝒟 = 1": (2000, 1000)}  # t_max, L


Rates = dict[str, float]


class Cost(NamedTuple):
    """The mean of the searches with all seeds. Its costs are error² times what was spent."""

    value: float
    error: float
    in_seconds: float
    in_conversions: float


def _in_turns(
    versions: Sequence[Version], parameters: Rates, seeds: Sequence[int], **options: Any
) -> Iterator[Cost]:
    for answers in in_turns(versions, parameters, seeds, **options, budget=_BUDGET):
        values, errors, *spent = (
            np.array([each[name] for each in answers])
            for name in ("value", "error", "seconds", "conversions")
        )
        error = math.sqrt((errors**2).sum()) / len(seeds)
        yield Cost(values.mean(), error, *((errors**2 * each).mean() for each in spent))


def _ask(searcher: Version, parameters: Rates, **options: Any) -> Cost:
    return next(_in_turns([searcher], parameters, _SEEDS, **options))


def _in_mu(now: Version, parameters: dict[str, float], w_c: float) -> float:
    """Return error² times seconds of a search in μ that starts at twice its value, as if in w."""
    mu = Model(**parameters).mu
    low, high = (_ask(now, parameters | {"mu": mu * _MU_RATIO**side}).value for side in (-1, 1))
    w_per_mu = w_c / mu * math.log(low / high) / math.log(_MU_RATIO**2)
    start, tolerance = parameters | {"w": w_c, "mu": 2 * mu}, _TOLERANCE * w_c / w_per_mu
    return _ask(now, start, vary="mu", tolerance=tolerance).in_seconds * w_per_mu**2


def _paper_cost(program: Path, model: Model, t_max: float, side: int) -> float:
    """Error² times CPU seconds of least curvature on the C baseline. The event engine, which
    samples the same process, gives the error and the steps; a short run in C, a step's time."""
    count, rates = 1200, [float(f"{model.w * factor:.4g}") for factor in (0.985, 1, 1.015)]
    raw = sdtr.sweep(
        model, {"w": rates}, t_max=t_max, realizations=count, groups=True, progress=False
    )
    theta = local_slopes(curve_replicas(raw)["n_transformed"], 2, t_max / 10)
    curvature = regress(theta, [1 / theta.t, log(theta.t)], "t").terms[2]
    level, slope = regress(curvature, [curvature.w - model.w], "w").terms
    wait = Experiment(model=model, t_max=t_max).waiting_time or 0
    lifetimes = raw["survival"].integrate("t") + wait * (1 - raw["survival"].isel(t=-1))
    short = 200 * model.dt
    arguments = [program, 1, side, short, model.dt, *(getattr(model, r) for r in RATES), short, 1]
    seconds = float(subprocess.check_output(list(map(str, arguments)), text=True).split()[-1])
    return float((error(level) / value(slope)) ** 2 * count * lifetimes.sum()) * seconds / short


def _compare(now: Version, then: Version, program: Path) -> None:
    costs = ("Error² × conversions", "Error² × seconds", f"Over {RELEASE}", "In μ, over that in w")
    header("Model", "w_c", *costs, "Paper's method")
    for name, parameters in _MODELS.items():
        tolerance = _TOLERANCE * _ask(now, parameters, tolerance=1).value
        new, old = _in_turns([now, then], parameters, _SEEDS, tolerance=tolerance)
        paper = ""
        if name in _PAPER_RUNS:
            cost = _paper_cost(program, Model(**parameters, w=new.value), *_PAPER_RUNS[name])
            paper = f"{cost:.1g}"
        row(
            name,
            compact(new.value, new.error),
            f"{new.in_conversions:.3g}",
            f"{new.in_seconds:.2g}",
            f"{new.in_seconds / old.in_seconds:.2f}",
            f"{_in_mu(now, parameters, new.value) / new.in_seconds:.2f}",
            paper,
        )


def _compare_near_one(now: Version, then: Version) -> None:
    print()
    header("Model", "Tolerance", "w_c", "p_c", "Error² × seconds", f"Over {RELEASE}")
    for (name, parameters), (share, seeds) in product(_NEAR_ONE.items(), _SEEDS_NEAR_ONE.items()):
        tolerance = share * _ask(now, parameters, tolerance=1).value
        new, old = _in_turns([now, then], parameters, seeds, tolerance=tolerance)
        row(
            name,
            f"{share:.1%}",
            compact(new.value, new.error),
            f"{Model(**parameters, w=new.value).emission_chance:.3f}",
            f"{new.in_seconds:.2g}",
            f"{new.in_seconds / old.in_seconds:.2f}",
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, both_versions() as (now, then):
        compiler, program = os.environ.get("CC", "cc"), Path(folder) / "literal"
        build = [compiler, "-O3", "-march=native", str(HERE / "literal.c"), "-lm"]
        subprocess.run([*build, "-o", program], check=True)
        _compare(now, then, program)
        _compare_near_one(now, then)
