"""Keep the workflow away from outputs that the user has written or edited."""

from collections.abc import Iterable
from pathlib import Path

from sdtr.errors import InputError
from sdtr.store.files import link_target, write_errors
from sdtr.store.outputs import why_not_replaceable, write_output


def users_files(paths: Iterable[Path]) -> list[str]:
    """Return a sentence for each of these outputs that sdtr may not replace."""
    reasons = {path: why_not_replaceable(path, is_folder=path.suffix == ".zarr") for path in paths}
    return [f"{path} {reason}" for path, reason in reasons.items() if reason]


def refuse_users_files(paths: Iterable[Path]) -> None:
    if refusals := users_files(paths):
        more = f" (and {len(refusals) - 1} more)" if refusals[1:] else ""
        raise InputError(f"{refusals[0]}{more}: move it away, and run again")


def fill_dangling_links(paths: Iterable[Path]) -> None:
    """Give each link that leads nowhere yet an empty output, as Snakemake stops at such a link."""
    for path in (path for path in paths if path.is_symlink() and not path.exists()):
        if path.suffix == ".zarr":
            with write_errors(path):
                link_target(path).mkdir()
        else:
            write_output(path, "")
