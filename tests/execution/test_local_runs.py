"""Runs from Python, and runs on a machine that they have only a share of."""

import resource
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from batch_support import ON_LOOPBACK, cluster
from commands import run
from distributed import LocalCluster, Nanny
from support import wait_until, write_config

import sdtr
from sdtr.errors import ClusterError, InputError, SdtrError
from sdtr.execution import machine, tls
from sdtr.execution.clusters.local import in_process_cluster
from sdtr.execution.clusters.pool import cluster_pool


@pytest.mark.long
def test_functions_take_a_dask_client():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, protocol="tcp://", **local
    ) as client:
        grid = {"w": [0.1, 0.2]}
        remote = sdtr.sweep(grid=grid, t_max=20, realizations=50, client=client)
        point = sdtr.find_critical(sdtr.Model(D="inf"), 0.01, client=client)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 2
    assert remote.identical(sdtr.sweep(grid=grid, t_max=20, realizations=50))
    assert point == sdtr.find_critical(sdtr.Model(D="inf"), 0.01)


@pytest.mark.long
def test_a_script_with_no_main_guard_runs_once_on_a_local_cluster():
    Path("script.py").write_text(
        "import sdtr\n"
        "print('began')\n"
        "sdtr.simulate(None, 2, 1, cluster={'kind': 'local', 'workers': 5})\n"
        "print(__spec__)\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "began\nNone\n"


def test_a_local_worker_that_cannot_start_ends_the_run_at_once_with_the_cause(monkeypatch):
    async def refuse(_):
        raise OSError("Too many open files")

    monkeypatch.setattr(Nanny, "instantiate", refuse)
    with closing(cluster_pool(cluster("local", workers=5), Path("run"))) as pool:
        pool.want(1)
        assert pool.executor
        with pytest.raises(ClusterError, match="would start: OSError: Too many open files"):
            wait_until(pool.slots, seconds=60)


def test_the_client_may_be_a_cluster_or_an_address_and_is_left_running():
    expected = sdtr.simulate(None, 5, 10)
    with LocalCluster(processes=False, n_workers=1, **ON_LOOPBACK) as running:
        for client in (running, running.scheduler_address):
            before = running.workers[0].state.executed_count
            assert sdtr.simulate(None, 5, 10, client=client).identical(expected)
            assert running.workers[0].state.executed_count > before
        with pytest.raises(InputError, match="give a Dask object as `client`"):
            sdtr.simulate(None, 5, 10, cluster=running)
    with pytest.raises(ClusterError, match=r"client: cannot connect.*closed"):
        sdtr.simulate(None, 5, 10, client=running)


@pytest.mark.parametrize("client", [4, "", {"kind": "local"}])
def test_any_other_client_is_refused(client):
    with pytest.raises(InputError, match="address of a scheduler"):
        sdtr.simulate(None, 5, 10, client=client)


SLURM_JOB = {"SLURM_JOB_ID": "7", "SLURM_CPUS_ON_NODE": "3"}


@pytest.mark.parametrize(
    ("variables", "cores", "megabytes"),
    [
        (SLURM_JOB | {"SLURM_MEM_PER_NODE": "500"}, 3, 500),
        (SLURM_JOB | {"SLURM_MEM_PER_CPU": "200"}, 3, 600),
        (SLURM_JOB | {"SLURM_MEM_PER_NODE": "0"}, 3, None),
        ({"SLURM_JOB_ID": "7", "SLURM_MEM_PER_NODE": "500"}, 64, None),  # the shell of salloc
        ({"SGE_TASK_ID": "undefined", "NSLOTS": "4"}, 4, None),
        ({"PBS_JOBID": "7.server", "NCPUS": "5"}, 5, None),
        ({"PBS_JOBID": "7.server", "PBS_NUM_PPN": "6"}, 6, None),
        ({"LSB_JOBID": "7", "LSB_DJOB_NUMPROC": "128"}, 64, None),  # over several nodes
        ({"_CONDOR_JOB_AD": ".job.ad", "OMP_NUM_THREADS": "2"}, 2, None),
        ({"NCPUS": "1", "NSLOTS": "1", "OMP_NUM_THREADS": "1"}, 64, None),  # in no job
    ],
)
def test_a_batch_jobs_allocation_sets_the_defaults(monkeypatch, variables, cores, megabytes):
    monkeypatch.setattr(machine, "MEMBERSHIP", Path("no cgroups"))
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    for name, text in variables.items():
        monkeypatch.setenv(name, text)
    assert machine.available_cores() == cores
    assert machine.memory_quota() == (megabytes and megabytes * 2**20)


def test_a_failure_near_the_limit_on_address_space_names_it(monkeypatch):
    def blame_the_package():
        try:
            raise ImportError("_rust.so: failed to map segment from shared object")
        except ImportError:
            raise ImportError("please install cryptography")  # noqa: B904  (as Dask does)

    def limit_to(size):
        monkeypatch.setattr(resource, "getrlimit", lambda _: (size, size))

    monkeypatch.setattr(tls, "_new_certificate", blame_the_package)
    monkeypatch.setattr(machine, "_peak", lambda: 790 * 10**6)
    limit_to(800 * 10**6)
    with pytest.raises(SdtrError, match=r"failed to map segment.*800 MB.*ulimit -v"):
        sdtr.simulate(None, 2, 1, cluster={"kind": "local", "workers": 5})
    write_config()
    monkeypatch.setattr("sdtr.pipeline.run.MOST_HELPERS", 1)  # this process must not fork
    said = run("run", "--workers", "5", "sweeps", status=1).stderr
    assert "ulimit -v" in said.splitlines()[-1]
    assert "cryptography" not in said
    assert "ulimit" not in run("run", "--wrokers", status=2).stderr
    limit_to(8 * 10**9)
    with pytest.raises(ImportError, match="install cryptography"):
        sdtr.simulate(None, 2, 1, cluster={"kind": "local", "workers": 5})


def test_a_worker_in_this_process_outlives_a_week_of_sleep(tmp_path):
    with in_process_cluster(1, str(tmp_path)) as running:
        wait_until(lambda: running.scheduler.workers)

        async def wake_up():
            for worker in running.scheduler.workers.values():
                worker.last_seen -= 7 * 86_400
            await running.scheduler.check_worker_ttl()
            return len(running.scheduler.workers)

        assert running.sync(wake_up) == 1
