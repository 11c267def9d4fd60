"""Job scripts for every batch system, a scheduler by address, and a real Slurm if there is one."""

import os
import shlex
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster
from processes import (
    LONG_SWEEP,
    SMALL_TASKS,
    background_run,
    said,
    wait_for_more_batches,
    wait_for_the_end,
)
from support import ROOT, sdtr, stored_realizations, swept, wait_until, write_config

from sdtr import sweep
from sdtr.execution.schedulers.jobqueue import job_script
from sdtr.pipeline.config import load_config

CERTIFICATES = dict.fromkeys(("ca_file", "cert", "key"), "/my work/$(é); x.pem")


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH -p compute",
                "#SBATCH -A my-project",
                "--cpus-per-task=16",
                "#SBATCH -t 02:00:00",
                "module load",
            ],
        ),
        ("pbs", ["#PBS -q workq", "#PBS -A my-project", "ncpus=16", "walltime=02:00:00"]),
        ("sge", ["#$ -q all.q", "#$ -P my-project", "h_rt=02:00:00", "#$ -pe smp 8"]),
        ("lsf", ["#BSUB -q normal", '#BSUB -P "my-project"', "#BSUB -n 16", "#BSUB -W 02:00"]),
        ("htcondor", ["MY.DaskWorkerCores = 4", "+MaxRuntime = 7200"]),
    ],
)
def test_the_examples_give_job_scripts(kind, lines):
    script = job_script(load_config([ROOT / f"config/clusters/{kind}.yaml"]).cluster, CERTIFICATES)
    for expected in (*lines, "--protocol tls://", "--tls-key", "--dashboard-address 127.0.0.1:0"):
        assert expected in script
    if kind != "htcondor":
        assert shlex.split(script.splitlines()[-1]).count(CERTIFICATES["key"]) == 3


def test_the_job_script_is_printed_without_submitting():
    assert "#SBATCH" in sdtr("job-script", "--config", ROOT / "config/clusters/slurm.yaml").stdout
    assert "has no job" in sdtr("job-script", status=2).stderr


def test_a_running_scheduler_is_used_and_left_running():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(processes=False, n_workers=1, **local) as cluster:
        write_config(extra={"cluster": {"address": cluster.scheduler_address}})
        sdtr("run", "sweeps")
        assert cluster.workers[0].state.executed_count >= 2
        assert cluster.scheduler.status.name == "running"
    assert swept().identical(sweep(grid={"w": [0.1, 0.2]}, t_max=50, realizations=200))


def jobs(*selection):
    command = ["squeue", "--noheader", "--name=sdtr", "--format=%i", *selection]
    return subprocess.check_output(command, text=True).split()


def workers_in(folder):
    """They name the run's certificate."""
    commands = (process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"]))
    return [command for command in commands if f"{folder}/results/.run/key.pem" in command]


def configure_slurm(**cluster):
    block = {"kind": "slurm", "memory": "1 GB", "interface": "lo"} | cluster
    write_config(extra=SMALL_TASKS | {"cluster": block}, **LONG_SWEEP)


@pytest.mark.xdist_group("slurm")
@pytest.mark.skipif(
    "SDTR_TEST_SLURM" not in os.environ, reason="needs the throwaway Slurm that .ci/run starts"
)
class TestSlurm:
    @pytest.fixture(autouse=True)
    def leaves_no_job_or_process(self, in_empty_folder, monkeypatch):
        Path("my résultats").mkdir()
        monkeypatch.chdir("my résultats")
        yield
        wait_until(lambda: not jobs() and not workers_in(Path.cwd()), seconds=60)

    def test_a_run_survives_scancel_and_the_walltime(self, undisturbed):
        configure_slurm()
        with background_run() as run:
            wait_for_more_batches(run)
            assert workers_in(Path.cwd())
            (cancelled,) = jobs()
            subprocess.run(["scancel", cancelled], check=True)
            wait_until(lambda: cancelled not in jobs() and jobs("--states=RUNNING"))
            wait_for_more_batches(run)
            # Stopped, the job cannot finish the sweep before Slurm next looks at time limits.
            (expiring,) = jobs()
            subprocess.run(["scancel", "--signal=STOP", "--full", expiring], check=True)
            subprocess.run(["scontrol", "update", f"JobId={expiring}", "EndTime=now+2"], check=True)
            assert wait_for_the_end(run) == 0, said()
        assert expiring in jobs("--states=TIMEOUT")
        assert said().count("submitted job") == 3
        assert stored_realizations() == 2 * LONG_SWEEP["realizations"]
        assert swept().identical(undisturbed)

    def test_ctrl_c_cancels_running_and_pending_jobs(self):
        configure_slurm(jobs=os.cpu_count() + 1)
        with background_run() as run:
            wait_for_more_batches(run)
            wait_until(lambda: jobs("--states=PENDING"))
            os.killpg(run.pid, signal.SIGINT)
            assert wait_for_the_end(run) == 130

    def test_a_rejected_job_ends_in_slurms_own_words(self):
        configure_slurm(queue="nonexistent")
        assert "nvalid partition" in sdtr("run", "sweeps", status=1).stderr

    def test_a_job_that_never_starts_shows_the_reason_at_the_deadline(self):
        configure_slurm(job_extra_directives=["--hold"], deadline=2)
        assert "the queue says: PENDING (JobHeld" in sdtr("run", "sweeps", status=1).stderr

    def test_jobs_that_die_at_once_are_not_resubmitted_for_ever(self):
        configure_slurm(job_script_prologue=["echo no such module >&2", "exit 1"])
        assert "ends with: no such module" in sdtr("run", "sweeps", status=1).stderr
