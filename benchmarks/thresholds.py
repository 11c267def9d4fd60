"""Thresholds of other schemes than the paper's: known ones, and random ones of each class."""

import math
import time
from collections import Counter
from typing import Any

import sdtr
from benchmarks.random_schemes import random_epidemic
from benchmarks.timing import ON_ONE_THREAD, header, row
from sdtr.paper.extensions import KNOWN_SCHEMES
from sdtr.paper.published import published
from sdtr.stats.notation import compact, stated

_SCHEMES, _TOLERANCE = 40, 0.006
_DIRECTED: dict[str, dict[str, Any]] = {
    "Contact process": {"scheme": "contact"},
    "No removal": {"nu": 0, "w_tr": 0, "w_dr": 0},
}
_EFFORT: dict[str, Any] = {
    "seed": 4,
    "tolerance": 0.004,
    "budget": 4000,
    "curve_realizations": 150_000,
}


def known() -> None:
    header("Scheme", "Ours", "Difference (σ)", "CPU seconds")
    for (name, scheme), factor in zip(KNOWN_SCHEMES.items(), (3, 1 / 3, 3), strict=True):
        theirs, began = published().values[f"threshold_{name}"].value, time.process_time()
        model = sdtr.Model(scheme=scheme, beta=factor * theirs)
        ours = sdtr.find_critical(model, relative_tolerance=5e-4, **ON_ONE_THREAD)
        assert ours.value
        assert ours.value_se
        difference, seconds = (ours.value - theirs) / ours.value_se, time.process_time() - began
        row(name, compact(ours.value, ours.value_se), f"{difference:+.1f}", f"{seconds:.0f}")


def random_schemes() -> None:
    """Search each twice, with another seed and a third of the tolerance."""
    header("Class", "Statuses", "Within 2σ", "Scatter (σ)")
    for name, is_directed in (("dynamic", False), ("directed", True)):
        statuses, deviations = Counter[str](), []
        for seed in range(_SCHEMES):
            model = sdtr.Model(scheme=random_epidemic(seed, is_directed))
            rough, sharp = (
                sdtr.find_critical(model, relative_tolerance=_TOLERANCE / k, seed=k, progress=False)
                for k in (1, 3)
            )
            statuses[rough.status] += 1
            if rough.status == "converged":
                gap = (rough.value or 0) - (sharp.value or math.inf)
                deviations.append(gap / math.hypot(rough.value_se or 0, sharp.value_se or 0))
        scatter = math.sqrt(sum(each**2 for each in deviations) / len(deviations))
        within = f"{sum(abs(each) < 2 for each in deviations)} of {len(deviations)}"
        row(name, dict(statuses), within, f"{scatter:.2f}")


def directed() -> None:
    header("Model", "θ", "δ", "z_sp", "Status", "CPU seconds")
    for name, parameters in _DIRECTED.items():
        began, model = time.process_time(), sdtr.Model(**parameters)
        found = sdtr.analyse(model, "spreading", **_EFFORT, **ON_ONE_THREAD)
        exponents = (stated(found, each) for each in ("theta", "delta", "z_sp"))
        row(name, *exponents, found["status"].item(), f"{time.process_time() - began:.0f}")
