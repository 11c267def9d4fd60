"""Ensembles of clusters that grow to a given size."""

from functools import cache

import pytest

from sdtr.engines import new_engine
from sdtr.engines.experiment import size_experiment

STEPS = pytest.mark.parametrize("dt", [0.5, 0])


@cache
def sized(model, limit, count):
    experiment = size_experiment(model, limit)
    return experiment, new_engine(experiment).run(0, count)[1], count
