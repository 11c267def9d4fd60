"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import os
import sys
import threading
from collections.abc import Sequence

import click

from sdtr.cli import assemble, batch, single, upkeep, workflow
from sdtr.cli.text import use_any_locale
from sdtr.errors import SdtrError
from sdtr.execution.address_space import naming_the_limit, reserve_little
from sdtr.resources import __version__, use_writable_caches


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="sdtr")
def cli() -> None:
    """Study an epidemic that spreads through a diffusing, decaying signal (arXiv:1205.6989).

    Commands work in the current directory, and write under results/.
    """


for _command in (
    *workflow.COMMANDS,
    *batch.COMMANDS,
    assemble.assemble,
    *single.COMMANDS,
    *upkeep.COMMANDS,
):
    cli.add_command(_command)


def execute(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with naming_the_limit(unless=(click.ClickException, click.Abort)):
            status: int = cli.main(arguments, prog_name="sdtr", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.ClickException as error:
        click.echo(f"sdtr: {error.format_message()}", err=True)
        status = 2
    except SdtrError as error:
        click.echo(f"sdtr: {error}", err=True)
        status = error.exit_status
    except OSError as error:
        if not error.strerror:
            raise
        place = f"{error.filename}: " if error.filename else ""
        click.echo(f"sdtr: {place}{error.strerror}", err=True)
        status = 1
    except click.Abort:
        click.echo(
            "sdtr: interrupted. Finished work is kept: the same command goes on from it", err=True
        )
        status = 130
    return status


def main() -> None:
    reserve_little()
    use_any_locale()
    use_writable_caches()
    gc.set_threshold(50_000)  # at the default, collections take a third of the time to start
    status = execute(sys.argv[1:])
    workers = ("sdtr worker", "Dask-Default")
    if status == 130 and any(thread.name.startswith(workers) for thread in threading.enumerate()):
        os._exit(status)  # a thread in which Numba compiles cannot be stopped; all is cleaned up
    gc.freeze()  # spares the exit a last collection
    sys.exit(status)
