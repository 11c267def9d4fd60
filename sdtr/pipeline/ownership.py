"""Keep Snakemake, which deletes a rule's outputs before it runs, away from the user's files."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from sdtr.errors import InputError
from sdtr.store.files import link_target, replacing, write_errors
from sdtr.store.outputs import why_not_replaceable, write_output


def refuse_users_files(paths: Iterable[Path]) -> None:
    """Refuse unless sdtr may replace every one of these outputs."""
    reasons = {path: why_not_replaceable(path, is_folder=path.suffix == ".zarr") for path in paths}
    if refusals := [f"{path} {reason}" for path, reason in reasons.items() if reason]:
        more = f" (and {len(refusals) - 1} more)" if refusals[1:] else ""
        raise InputError(f"{refusals[0]}{more}: move it away, and run again")


def links_among(paths: Iterable[Path]) -> dict[Path, Path]:
    return {path: path.readlink() for path in paths if path.is_symlink()}


def fill_dangling_links(paths: Iterable[Path]) -> None:
    """Give each link that leads nowhere yet an empty output, as Snakemake stops at such a link."""
    for path in (path for path in links_among(paths) if not path.exists()):
        if path.suffix == ".zarr":
            with write_errors(path):
                link_target(path).mkdir()
        else:
            write_output(path, "")


def relink(links: Mapping[Path, Path]) -> None:
    """Put back the links that Snakemake has deleted."""
    for path, target in links.items():
        with write_errors(path), suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(target)


def files_of(dataset: Path) -> dict[Path, bytes]:
    files = (path for path in dataset.rglob("*") if path.is_file())
    return {path.relative_to(dataset): path.read_bytes() for path in files}


def put_back(dataset: Path, files: Mapping[Path, bytes]) -> None:
    """Write a dataset's files again, unless a new dataset has taken its place."""
    if files and not dataset.exists():
        with replacing(dataset) as scratch:
            for name, content in files.items():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).write_bytes(content)
