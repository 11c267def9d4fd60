"""What may be a seed, and that it survives being stored."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import write_config

import sdtr
from sdtr import InputError, Model
from sdtr.pipeline.config import load_config
from sdtr.store.batches import Store
from sdtr.store.datasets import open_dataset, save_dataset
from sdtr.sweeps.sweep import sweep_behind

SMALL = {"t_max": 20, "realizations": 32, "progress": False}


@pytest.mark.parametrize("seed", [np.uint64(2**64 - 1), 2**128 - 1])
def test_a_large_seed_is_kept_to_its_last_digit(seed):
    dataset = sdtr.simulate(Model(), seed=seed, store="store", **SMALL)
    assert not dataset.equals(sdtr.simulate(Model(), seed=int(seed) - 1, **SMALL))
    xr.testing.assert_identical(dataset, sdtr.simulate(Model(), seed=seed, store="store", **SMALL))
    for name in ("a.zarr", "a.nc"):
        save_dataset(dataset, Path(name))
        again = sweep_behind(open_dataset(Path(name)))
        assert again.seed == int(seed)
        assert list(Store(Path("store")).ensembles()) == [again.experiments[0].key]
    write_config(extra={"seed": int(seed)})
    assert load_config().sweeps["mine"].seed == int(seed)


@pytest.mark.parametrize("seed", [None, -1, 0.5, True, 2**128, np.random.default_rng(1)])
def test_what_is_no_seed_gets_true_advice(seed):
    for call in (
        lambda: sdtr.simulate(Model(), seed=seed, **SMALL),
        lambda: sdtr.find_critical(seed=seed),
        lambda: sdtr.snapshots(Model(), [1], seed=seed),
    ):
        with pytest.raises(InputError, match=r"^seed: .* whole number from 0 to 2\*\*128 - 1"):
            call()


def test_no_whole_number_gets_advice_on_decimals():
    with pytest.raises(InputError, match=r"^realizations: None is not a whole number$"):
        sdtr.simulate(Model(), 20, None)


def test_a_sweep_whose_seed_is_left_blank_has_that_of_the_config():
    write_config(extra={"seed": 7}, seed=None)
    assert load_config().sweeps["mine"].seed == 7
