"""`sdtr run`: Snakemake on the packaged workflow, in this process."""

import io
import logging
from contextlib import redirect_stderr, suppress
from pathlib import Path

from sdtr.errors import SdtrError
from sdtr.pipeline.layout import LOGS
from sdtr.pipeline.session import Session
from sdtr.resources import BUNDLE

_LOG = LOGS / "snakemake.log"


def _divert(record: logging.LogRecord) -> bool:
    """Snakemake's messages go to a log, and the terminal gets sdtr's."""
    if record.msg and record.levelno >= logging.INFO:
        with suppress(OSError), _LOG.open("a", encoding="utf-8") as log:
            print(record.getMessage(), file=log)
    return False


def run_workflow(session: Session, files: list[Path]) -> None:
    from snakemake.cli import args_to_api, parse_args

    workflow = ["--snakefile", str(BUNDLE / "Snakefile")]
    profile = ["--workflow-profile", str(BUNDLE / "profiles" / "default")]
    session.open()
    try:
        session.prepare(files)
        with suppress(OSError):
            LOGS.mkdir(exist_ok=True)
            _LOG.write_text("")
        logging.getLogger("snakemake.logging").addFilter(_divert)
        # A user's own Snakemake profile might submit the rules, which only wait, as cluster jobs.
        with redirect_stderr(io.StringIO()):  # it names the profile
            parser, arguments = parse_args(
                [*workflow, *profile, "--profile", "none", "--", *map(str, files)]
            )
        succeeded = args_to_api(arguments, parser)
    finally:
        session.close()
    if session.was_interrupted:
        raise KeyboardInterrupt
    if not succeeded:
        raise SdtrError(f"the run is incomplete; finished work is kept. Logs: {LOGS}/")
