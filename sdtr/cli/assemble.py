"""The command that looks at a sweep before it is finished."""

from contextlib import nullcontext
from pathlib import Path

import click

from sdtr.cli.options import load
from sdtr.cli.workflow import config_option
from sdtr.errors import SdtrError


@click.command()
@config_option
@click.argument("name")
def assemble(file: Path | None, name: str) -> None:
    """Write a sweep's dataset from the batches so far.

    It works while the sweep runs, or after it was cut short, and simulates nothing. The dataset
    goes under results/partial/, has the attribute `partial`, and gives each point's count in the
    variable `realizations`.
    """
    from sdtr.pipeline.locks import using_store
    from sdtr.pipeline.partial import partial_datasets
    from sdtr.store.datasets import save_dataset
    from sdtr.store.layout import STORE

    datasets = partial_datasets(load(file), name)
    # Without a store there is nothing to lock, and no results folder is made for a lock.
    with using_store() if STORE.exists() else nullcontext():
        found = list(datasets)
    if not found:
        raise SdtrError(f"the store has nothing of {name} yet: `sdtr run` simulates it")
    for path, dataset in found:
        save_dataset(dataset, path)
        counts = dataset["realizations"].values
        click.echo(
            f"{path}: partial, with {counts.sum():,} realizations at {(counts > 0).sum():,} "
            f"of {counts.size:,} points"
        )
