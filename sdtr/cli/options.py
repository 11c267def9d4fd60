"""Options that several commands share. Values stay text until the schema reads them."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sdtr.errors import InputError

if TYPE_CHECKING:
    from sdtr.pipeline.config import Config

Command = Callable[..., Any]

_RATES = {
    "D": "Diffusion rate; inf for a uniform signal.",
    "decay": "Decay rate λ of the signal.",
    "mu": "S → T rate per unit of signal.",
    "nu": "S → R rate per unit of signal.",
    "w": "T → D rate, at which the signal is emitted.",
    "w_ts": "T → S rate.",
    "w_tr": "T → R rate.",
    "w_ds": "D → S rate.",
    "w_dr": "D → R rate.",
    "dt": "Time step; 0 for continuous time, auto for a stable one.",
}
_SPACE = {
    "dimension": "2 for a plane of cells, 3 for a tissue.",
    "medium": "Layers above a plane of cells that hold only signal: 0 to inf.",
}
_EXTENSIONS = {
    "power": "Rates out of S go as C to this power.",
    "dilution": "Fraction of empty sites, drawn for each realization.",
    "mask": "A .npy or image file: 1 or white is a cell.",
    "tile": "Repeat the mask without end.",
    "irradiated_radius": "Start from a disc, or in a tissue a ball, of this radius.",
    "irradiated_fraction": "Start from this random fraction of the disc or sites.",
    "irradiated_sites": "Start from these sites: 'x,y x,y ...', or a CSV file with columns x, y.",
}
_KINDS: dict[str, dict[str, Any]] = {
    "mask": {"metavar": "FILE"},
    "tile": {"is_flag": True, "default": None},
    "irradiated_sites": {"metavar": "SITES"},
}


class _UserPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        from sdtr.schema import to_path

        try:
            return to_path(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


PATH = _UserPath()


def _parameters(meanings: dict[str, str], command: Command) -> Command:
    """Gather the options that were given into one argument, `parameters`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: text for name in meanings if (text := arguments.pop(name)) is not None}
        return command(parameters=given, **arguments)

    for name, meaning in reversed(meanings.items()):
        flags = ["--" + name.replace("_", "-"), *(["--lambda"] if name == "decay" else [])]
        kind = _KINDS.get(name, {"metavar": "NUMBER"})
        click.option(*flags, name, help=meaning, **kind)(gathered)
    return gathered


rate_options = functools.partial(_parameters, _RATES | _SPACE)
model_options = functools.partial(_parameters, _RATES | _SPACE | _EXTENSIONS)
seed = click.option("--seed", default="1", metavar="INTEGER", help="Seed of the random streams.")
vary = click.option(
    "--vary",
    default="w",
    metavar="NAME",
    help="The parameter whose critical value is wanted: any rate, D or dilution.",
)
workers = click.option(
    "--workers", type=click.IntRange(1, 100_000), help="Cores to use.  [default: all]"
)
engine = click.option(
    "--engine",
    type=click.Choice(["events", "lattice"], case_sensitive=False),
    help="[default: events, where the model allows]",
)
side = click.option(
    "--L",
    "L",
    metavar="INTEGER",
    help="Side of a lattice with open boundaries.  [default: unbounded]",
)
memory_limit = click.option(
    "--memory-limit", metavar="SIZE", help="For one realization.  [default: 2GB]"
)
cluster_config = click.option(
    "--config", type=PATH, help="Run on this config's cluster, within its limits."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def load(file: Path | None, preset: str | None = None, workers: int | None = None) -> "Config":
    """The config that --config, --preset and --workers ask for."""
    from sdtr.pipeline.config import load_config

    files = [file] if file else []
    config = load_config(files, {"preset": preset})
    if workers is None:
        return config
    cluster = config.cluster
    if cluster.kind == "external":
        raise InputError("--workers has no effect on a scheduler given by address: leave it out")
    size = (
        {"workers": workers}
        if cluster.kind == "local"
        else {"jobs": math.ceil(workers / cluster.cores)}
    )
    return load_config(files, {"preset": preset, "cluster": size})
