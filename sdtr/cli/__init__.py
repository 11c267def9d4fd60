"""The command line. Commands import what they need when they run, so that --help is quick."""

import codecs
import gc
import io
import os
import sys
import threading
import unicodedata
from collections.abc import Sequence

import click

from sdtr.cli import results, single, workflow
from sdtr.errors import SdtrError
from sdtr.execution.machine import naming_the_limit, reserve_little
from sdtr.resources import __version__, use_writable_caches

_SPELLINGS = {"→": "->", "−": "-", "–": "-", "±": "+/-", "×": "x", "∞": "inf", "λ": "lambda"}


def _spelled(character: str) -> bytes:
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name that was not text
        return os.fsencode(character)
    name = unicodedata.name(character, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
    text = _SPELLINGS.get(character) or greek or unicodedata.normalize("NFKD", character)
    return text.encode("ascii", "ignore") or character.encode("ascii", "backslashreplace")


def _spell_out(error: UnicodeError) -> tuple[bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return b"".join(map(_spelled, error.object[error.start : error.end])), error.end


def use_any_locale() -> None:
    """Name files in UTF-8, as the config does, and spell out what the terminal cannot show."""
    if sys.getfilesystemencoding() != "utf-8" and not sys.flags.utf8_mode:
        # Python fixes the encoding of names as it starts, so it must start again.
        os.environ.setdefault("PYTHONIOENCODING", sys.getfilesystemencoding())
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    codecs.register_error("sdtr", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Like click, take ASCII for a locale that was never set.
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="sdtr")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="sdtr")
def cli() -> None:
    """Study an epidemic that spreads through a diffusing, decaying signal (arXiv:1205.6989).

    Commands work in the current directory, and write under results/.
    """


for _command in (*workflow.COMMANDS, *single.COMMANDS, *results.COMMANDS):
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
