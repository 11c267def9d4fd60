"""What an error bar on w_c costs, and whether it is honest."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sdtr
from benchmarks.timing import header, row
from sdtr.analysis.fits import log, regress
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.notation import compact, from_compact
from sdtr.analysis.resampling import error, value
from sdtr.analysis.slopes import local_slopes
from sdtr.engines.experiment import Experiment
from sdtr.model import RATES, Model
from sdtr.paper.published import published

_HERE = Path(__file__).parent
_RELEASE = "8cf7a83"
_TOLERANCE, _COVERAGE_TOLERANCE, _SEEDS = 1e-3, 6e-3, 60  # tolerances are relative to w_c
# The last two played no part in the choice of the search's forms and windows.
_MODELS: dict[str, dict[str, float]] = {
    "𝒟 = 0.02": {},
    "𝒟 = 0.3": {"D": 0.3},
    "𝒟 = 1": {"D": 1, "dt": 0.2},
    "slow repair": {"D": 0.05, "mu": 0.8, "nu": 0.3, "w_ts": 0.05, "w_ds": 0.02, "w_dr": 0.1},
    "short-lived signal": {"D": 0.4, "decay": 0.3, "mu": 2, "nu": 0.2, "w_ts": 0.5, "dt": 0.1},
}
_PAPER_RUNS = {"𝒟 = 0.02": (5000, 360), "𝒟 = 0.3": (2000, 600), "𝒟 = 1": (2000, 1000)}  # t_max, L


class Cost(NamedTuple):
    w_c: float
    error: float
    seconds: float
    conversions: int


@contextmanager
def _searcher(source: Path) -> Iterator["subprocess.Popen[str]"]:
    command = [sys.executable, str(_HERE / "one_search.py")]
    environment, pipe = os.environ | {"PYTHONPATH": str(source)}, subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        yield process


def _ask(searcher: "subprocess.Popen[str]", *question: Any) -> Cost:
    assert searcher.stdin
    assert searcher.stdout
    print(json.dumps(question), file=searcher.stdin, flush=True)
    return Cost(*json.loads(searcher.stdout.readline()))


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


def _compare(now: "subprocess.Popen[str]", then: "subprocess.Popen[str]", program: Path) -> None:
    for name, parameters in _MODELS.items():
        tolerance = _TOLERANCE * _ask(now, parameters, 1.0, 1).w_c
        new, old = (_ask(searcher, parameters, tolerance, 1) for searcher in (now, then))
        timed, paper = [each.error**2 * each.seconds for each in (new, old)], ""
        if name in _PAPER_RUNS:
            cost = _paper_cost(program, Model(**parameters, w=new.w_c), *_PAPER_RUNS[name])
            paper = f"{cost:.1g}"
        row(
            name,
            *(compact(each.w_c, each.error) for each in (new, old)),
            *(f"{each.error**2 * each.conversions:.3g}" for each in (new, old)),
            *(f"{cost:.2g}" for cost in timed),
            f"{timed[1] / timed[0]:.1f}",
            paper,
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = subprocess.run(
            ["git", "archive", _RELEASE], cwd=_HERE.parent, capture_output=True
        )
        if release.returncode:
            print(f"Skipped: this needs a git clone that holds the commit {_RELEASE}.")
            return
        subprocess.run(["tar", "-x", "-C", folder], input=release.stdout, check=True)
        compiler, program = os.environ.get("CC", "cc"), folder / "literal"
        build = [compiler, "-O3", "-march=native", str(_HERE / "literal.c"), "-lm"]
        subprocess.run([*build, "-o", program], check=True)
        measures = ("w_c", "Error² × conversions", "Error² × seconds")
        columns = [column for measure in measures for column in (measure, _RELEASE)]
        header("Model", *columns, "Gain", "Paper's method")
        with _searcher(_HERE.parent) as now, _searcher(folder) as then:
            _compare(now, then, program)


def _found(model: Model, tolerance: float, seed: int) -> tuple[float, float]:
    point = sdtr.find_critical(model, tolerance, seed=seed, progress=False)
    assert point.w_c
    assert point.w_c_se
    return point.w_c, point.w_c_se


def coverage() -> None:
    """Against a published threshold, or a search on another seed with a sixth of the error."""
    header("Model", "True w_c", "Seeds", "Within 2σ", "Mean deviation (σ)", "Scatter (σ)")
    limit = published().parameters
    models = {name: Model(**_MODELS[name]) for name in ("𝒟 = 0.02", "𝒟 = 1")}
    for name, model in (models | {"site-bond limit": Model(**limit["site_bond"])}).items():
        if name in models:
            truth = _found(model, _COVERAGE_TOLERANCE / 6 * _found(model, 1, 0)[0], 0)
        else:
            p, p_error = from_compact(limit["site_bond_threshold"])
            truth = p / (1 - p), (p_error or 0) / (1 - p) ** 2
        tolerance = _COVERAGE_TOLERANCE * truth[0]
        found, errors = np.transpose([_found(model, tolerance, 1 + i) for i in range(_SEEDS)])
        scores = (found - truth[0]) / errors
        inside = f"{np.mean(np.abs(scores) < 2):.0%}"
        row(name, compact(*truth), _SEEDS, inside, f"{scores.mean():.2f}", f"{scores.std():.2f}")
