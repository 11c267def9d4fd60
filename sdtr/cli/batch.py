"""Commands for batch systems."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sdtr.cli import options
from sdtr.cli.workflow import config_option
from sdtr.errors import InputError

if TYPE_CHECKING:
    from sdtr.execution.schedulers.settings import ClusterSettings
    from sdtr.pipeline.config import Config


def _batch_system(config: "Config") -> "ClusterSettings":
    from sdtr.execution.schedulers.settings import QUEUES

    if config.cluster.kind not in QUEUES:
        raise InputError(
            f"cluster.kind is {config.cluster.kind}, which has no job: "
            f"set one of {', '.join(QUEUES)}"
        )
    return config.cluster


@click.command("job-script")
@config_option
def job_script(file: Path | None) -> None:
    """Print the batch job that a run would submit for its workers."""
    from sdtr.execution.schedulers.credentials import PrivateFolder
    from sdtr.execution.schedulers.scripts import worker_job
    from sdtr.store.layout import HERE

    job = worker_job(_batch_system(options.load(file)), PrivateFolder(HERE.run).certificates)
    click.echo(job.job_script())


@click.command()
@click.option("--preset", help="As for `sdtr run`.")
@config_option
@options.workers
@click.option("--walltime", help="Of this job, as hours:minutes:seconds.  [default: a worker's]")
@click.option("--memory", default="4 GB", help="Of this job.")
@click.option("--dry-run", is_flag=True, help="Print the job instead of submitting it.")
@click.argument("targets", nargs=-1)
def submit(
    preset: str | None,
    file: Path | None,
    workers: int | None,
    walltime: str | None,
    memory: str,
    dry_run: bool,
    targets: tuple[str, ...],
) -> None:
    """Do `sdtr run` in a batch job, which submits the workers' jobs.

    If the job's walltime ends it first, the same command goes on from the stored work.
    """
    from sdtr.execution.schedulers import scripts
    from sdtr.execution.schedulers.options import SYSTEMS
    from sdtr.pipeline.catalogue import Catalogue
    from sdtr.pipeline.locks import one_run

    config = options.load(file, preset, workers)
    cluster = _batch_system(config)
    Catalogue(config).requested(targets)  # mistakes show now, and not after the wait in the queue
    given = {"config": file and file.absolute(), "preset": preset, "workers": workers}
    flags = [f"--{name}={value}" for name, value in given.items() if value]
    job = scripts.driver_job(cluster, ["run", *flags, "--", *targets], memory, walltime)
    if dry_run:
        click.echo(job.job_script())
        return
    with one_run():
        pass  # refuses if a run is at work here
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "sdtr-run.sh"
        job_id = scripts.submit(SYSTEMS[cluster.kind](), job, script, inherit=True)
    click.echo(
        f"submitted {f'job {job_id}' if job_id else 'the job'}: "
        f"follow it with `sdtr status`; its log will be in {job.log_directory}/"
    )


COMMANDS = (submit, job_script)
