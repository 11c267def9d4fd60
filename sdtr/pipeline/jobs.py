"""What the workflow's rules run."""

import time
from collections import Counter

from sdtr.execution.progress import say
from sdtr.execution.runner import Runner
from sdtr.measure.ensembles import boundary_notice
from sdtr.pipeline.manifests import Manifest, checksums, note_pending
from sdtr.pipeline.recipes import Analysing, Measuring
from sdtr.store.datasets import open_groups, save_dataset, save_groups


def measure(step: Measuring, runner: Runner) -> str:
    began, (path,) = time.monotonic(), step.outputs
    done = runner.run(step.plan(), step.label, on_new_work=lambda key: note_pending(step.name, key))
    save_groups(done.result, path)
    Manifest(step.name, step.fingerprint, checksums(path), done.used, done.simulated).save()
    outcome = (
        f"{step.label}: {done.simulated:,} realizations simulated, "
        f"{done.simulated_seconds:.1f} s in kernels, {time.monotonic() - began:.1f} s in all"
    )
    say(outcome)
    for notice in filter(None, map(boundary_notice, done.result.values())):
        say(f"{step.label}: {notice}")
    return outcome


def analyse(step: Analysing) -> str:
    estimates, (path,) = (
        step.estimate(open_groups(*step.inputs) if step.inputs else {}),
        step.outputs,
    )
    save_dataset(estimates, path)
    Manifest(step.name, step.fingerprint, checksums(path), {}, 0).save()
    statuses = Counter(estimates["status"].values.ravel() if "status" in estimates else ())
    if set(statuses) - {"converged"}:
        counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
        say(f"{step.name}: {counts}; `message` in {path} says why")
    return f"{step.name}: analysed"
