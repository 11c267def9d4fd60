"""What the workflow's rules run. Each returns what it has to say."""

import time
from collections import Counter
from functools import partial

import xarray as xr

from sdtr.analysis.notation import notices
from sdtr.execution.runner import Runner
from sdtr.measure.ensembles import boundary_notice
from sdtr.pipeline.freshness import input_digests
from sdtr.pipeline.recipes import Analysing, Measuring, Showing, Step
from sdtr.store.datasets import open_groups, save_dataset, save_groups
from sdtr.store.records import amend_record, claim


def _finish(step: Step, **more: object) -> None:
    """Record what the outputs were made from, which makes them count as up to date."""
    made_from = {"recipe": step.fingerprint, "inputs": input_digests(step), **more}
    for output in step.outputs:
        amend_record(output, earlier=[], is_begun=False, claims=[], **made_from)


def measure(step: Measuring, runner: Runner) -> list[str]:
    began, (path,) = time.monotonic(), step.outputs
    amend_record(path, recipe="", is_begun=True)  # so that gc spares its ensembles
    done = runner.run(step.plan(), step.label, on_new_work=partial(claim, path))
    save_groups(done.result, path)
    _finish(step, batches=done.used, is_cut_short=done.is_cut_short)
    outcome = (
        f"{done.simulated:,} realizations simulated, "
        f"{done.simulated_seconds:.1f} s in kernels, {time.monotonic() - began:.1f} s in all"
    )
    warnings = filter(None, map(boundary_notice, done.result.values()))
    return [f"{step.label}: {text}" for text in (outcome, *warnings)]


def _doubts(step: Analysing, estimates: xr.Dataset) -> list[str]:
    statuses = Counter(estimates["status"].values.ravel() if "status" in estimates else ())
    lines = notices(estimates)
    if statuses.total() > 1 and set(statuses) - {"converged"}:
        lines.insert(0, ", ".join(f"{count} {status}" for status, count in statuses.items()))
    return [f"{step.name}: {line}" for line in lines]


def derive(step: Analysing | Showing) -> list[str]:
    """Make a fit, a figure or a page, none of which simulates."""
    doubts = []
    if isinstance(step, Analysing):
        estimates = step.estimate(open_groups(*step.inputs) if step.inputs else {})
        save_dataset(estimates, step.outputs[0])
        doubts = _doubts(step, estimates)
    else:
        step.write()
    _finish(step)
    return doubts
