"""A seed gives the same output for as long as an engine keeps its version."""

import hashlib
import itertools
import json

import numpy as np
import pytest
from engine_cases import GOLDEN_MODELS, KERNELS
from support import DATA, run_engine, stepped

from sdtr.engines import new_engine
from sdtr.engines.experiment import ENGINE_VERSIONS, Experiment

WAITING = {"t_max": 100, "stopping": "waiting"}
GOLDEN = json.loads((DATA / "golden-streams.json").read_text())


def stream_digest(models, names=("sums", "products", "totals"), **measurement):
    digest = hashlib.sha256()
    for parameters in models:
        experiment, tally = run_engine(stepped(**parameters), 40, **WAITING, **measurement)
        digest.update(experiment.key.encode())
        for name in names:
            digest.update(tally[name].tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize("engine", ENGINE_VERSIONS)
def test_output_changes_only_with_the_engine_version(engine):
    """On failure: raise the engine's version, and add its digest to golden-streams.json."""
    own = [{"dt": 0}, {"D": "inf", "w": 0.04}] if engine == "events" else [{"power": 2, "mu": 9}]
    digest = stream_digest(GOLDEN_MODELS + own, engine=engine)
    assert digest == GOLDEN[engine].get(str(ENGINE_VERSIONS[engine]))


def version_of(parameters, **measurement):
    experiment = Experiment(model=stepped(**parameters), **({"t_max": 1} | measurement))
    return str(ENGINE_VERSIONS[experiment.engine_name])


OUTPUTS = {
    "curves": {"per_realization": True, "profile_radius": 6},
    "scores": {"scores": True},
    "sizes": {"size_limit": 256},
    "snapshots": {"snapshots": {"realization": 3, "times": [20, 60]}},
}
EVERY_OUTPUT = [
    (kernel, output)
    for kernel, output in itertools.product(KERNELS, OUTPUTS)
    if "lattice" not in kernel or output in ("curves", "snapshots")
    if (kernel, output) != ("long walks", "snapshots")  # their frames would be huge
    if (kernel, output) != ("timers", "scores")
]


def output_digest(kernel, output):
    """The digest of every array of the output. Floats are rounded, as processors differ."""
    models, measurement = KERNELS[kernel]
    digest = hashlib.sha256()
    for parameters in models:
        experiment = Experiment(
            model=stepped(**parameters), **(WAITING | measurement), **OUTPUTS[output]
        )
        engine, wanted = new_engine(experiment), experiment.snapshots
        tally = engine.snapshots(wanted) if wanted else engine.run(0, 40)[1]
        for name, array in sorted(tally.items()):
            exact = array if array.dtype.kind in "iu" else np.rint(array * 1e3).astype(np.int64)
            digest.update(name.encode() + exact.tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize(("kernel", "output"), EVERY_OUTPUT)
def test_every_output_of_every_engine_has_a_digest_under_its_version(kernel, output):
    models, measurement = KERNELS[kernel]
    version = version_of(models[0], **measurement)
    assert output_digest(kernel, output) == GOLDEN[f"{kernel} {output}"].get(version)


@pytest.mark.parametrize(("kernel", "output"), EVERY_OUTPUT)
def test_a_raised_version_renews_every_output(kernel, output, monkeypatch):
    def keys():
        models, measurement = KERNELS[kernel]
        options = {"t_max": 100} | measurement | OUTPUTS[output]
        return {Experiment(model=stepped(**parameters), **options).key for parameters in models}

    before, engine = keys(), "lattice" if "lattice" in kernel else "events"
    monkeypatch.setitem(ENGINE_VERSIONS, engine, ENGINE_VERSIONS[engine] + 1)
    assert not before & keys()
