"""What a job asks for, and which shell reads it, whatever the site's own settings say."""

import re
import subprocess
from pathlib import Path

import dask
import pytest
from batch_support import cluster, install_command
from support import ROOT

from sdtr.execution.clusters import scripts
from sdtr.execution.clusters.jobqueue_options import SYSTEMS
from sdtr.execution.tls import Certificates
from sdtr.pipeline.config import load_config

CERTIFICATES = Certificates(ca_file="ca.pem", cert="cert.pem", key="my $(key).pem")


def example(kind):
    return load_config([ROOT / f"config/clusters/{kind}.yaml"]).cluster


def driver_script(settings, walltime="10:00:00"):
    return scripts.driver_job(settings, ["run"], "3 GiB", walltime).job_script()


def worker_script(settings):
    return scripts.worker_job(settings, CERTIFICATES).job_script()


@pytest.mark.parametrize(
    ("kind", "keys", "present", "absent"),
    [
        ("sge", None, ["h_vmem=3072M", "h_rt=10:00:00", "-q all.q"], "-pe|2G|02:00:00"),
        ("htcondor", None, ["+MaxRuntime = 36000", "Cores = 1", "Memory = 3221225472"], "7200"),
        (
            "htcondor",
            {"job_extra_directives": {"request_cpus": 8, "request_memory": "16G", "+A": '"b"'}},
            ["request_cpus = 1", "request_memory = 3072", '+A = "b"'],
            "16G",
        ),
        (
            "pbs",
            {"resource_spec": "select=1:ncpus=8:mem=16GB:model=sky,walltime=02:00:00"},
            ["select=1:ncpus=1:mem=3072mb:model=sky,walltime=10:00:00"],
            "02:00:00",
        ),
        ("pbs", {"resource_spec": "nodes=1:ppn=8,vmem=16gb"}, ["nodes=1:ppn=1,vmem=3072mb"], "=8"),
        (
            "slurm",
            {"job_extra_directives": ["-c 8", "--mem=16G", "--time=120", "--exclusive", "-q low"]},
            ["-c 1", "--mem=3072M", "--time=10:00:00", "-q low"],
            "exclusive",
        ),
        (
            "lsf",
            {"job_extra_directives": ["-n 8", '-R "rusage[mem=16000]"', "-W 2:00"]},
            ["-n 1", "rusage[mem=3072MB]", "-W 10:00"],
            "-n 8|2:00",
        ),
    ],
)
def test_the_driver_has_one_core_and_its_own_memory_and_walltime(kind, keys, present, absent):
    script = driver_script(cluster(kind, cores=8, **keys) if keys else example(kind))
    for words in (*present, f"timeout --foreground {36000 - 60} "):
        assert words in script
    assert not re.search(absent, script.partition("timeout")[0].replace(str(Path.cwd()), ""))


@pytest.mark.parametrize(
    ("kind", "keys", "walltime", "seconds"),
    [
        ("slurm", {}, "1-00:00", 86400),
        ("slurm", {}, "90", 5400),
        ("slurm", {}, "90:30", 5430),
        ("slurm", {"job_extra_directives": ["--time=2-0"]}, None, 2 * 86400),
        ("lsf", {}, "1:30", 5400),
        ("sge", {}, "5400", 5400),
        ("sge", {"resource_spec": "h_rt=03:00:00"}, None, 10800),
        ("pbs", {}, "90:30", 5430),
        ("htcondor", {"job_extra_directives": {"+MaxRuntime": 7200}}, None, 7200),
    ],
)
def test_the_driver_cleans_up_before_a_walltime_in_any_notation(kind, keys, walltime, seconds):
    script = driver_script(cluster(kind, **keys), walltime)
    assert f"timeout --foreground {seconds - 60} " in script
    assert "01:00:00" not in script


@pytest.mark.parametrize(
    ("kind", "written", "line"),
    [
        ("slurm", "1:00:00", "-t 01:00:00"),
        ("slurm", "90", "-t 90"),
        ("lsf", "1:30", "-W 1:30"),
    ],
)
def test_an_unquoted_walltime_in_jobqueue_yaml_means_what_it_says(kind, written, line):
    Path("jobqueue.yaml").write_text(f"jobqueue:\n  {kind}:\n    walltime: {written}\n")
    dask.config.paths.append(str(Path("jobqueue.yaml").absolute()))
    try:
        assert f"{line}\n" in worker_script(cluster(kind))
    finally:
        dask.config.paths.pop()


def test_the_config_wins_over_sbatchs_variables_and_the_others_stay(monkeypatch):
    install_command(monkeypatch, "sbatch", "env >heard")
    for name in ("TIMELIMIT", "PARTITION", "MEM_PER_CPU", "QOS", "ARRAY_INX", "ACCOUNT"):
        monkeypatch.setenv(f"SBATCH_{name}", "1")
    settings = cluster("slurm", queue="long", job_extra_directives=["--qos=low"])
    scripts.submit(SYSTEMS["slurm"](), scripts.worker_job(settings, CERTIFICATES), Path("job.sh"))
    assert re.findall(r"(?m)^SBATCH_(\w+)", Path("heard").read_text()) == ["ACCOUNT"]


@pytest.mark.parametrize(
    ("keys", "shell"),
    [
        ({}, "/bin/bash"),
        ({"shebang": "#!/usr/bin/zsh"}, "/usr/bin/zsh"),
        ({"job_extra_directives": ["-S /opt/bash"]}, "/opt/bash"),
    ],
)
def test_grid_engine_is_told_the_shell(keys, shell):
    for script in (worker_script, driver_script):
        assert re.findall(r"#\$ -S (.*)", script(cluster("sge", **keys))) == [shell]


def test_htcondor_finds_no_macro_in_a_prologue_and_bash_runs_it_as_written(monkeypatch):
    install_command(monkeypatch, "echoing", 'printf "%s\\n" "$A" "$B" "$@"')
    prologue = [
        """source <(echo "export A=$(echo é)") # it's a comment""",
        "if [[ -n $A ]]; then\n  export B='\\n $(DOLLAR){x}'\nfi",
    ]
    script = worker_script(cluster("htcondor", python="echoing", job_script_prologue=prologue))
    (quoted,) = re.findall(r"""(?m)^Arguments = "-c '(.*)'"$""", script)
    (executable,) = re.findall(r"(?m)^Executable = (.*)$", script)
    assert not re.search(r"\$\w*\(", quoted)
    command = quoted.replace("''", "'").replace('""', '"')
    heard = subprocess.check_output([executable, "-c", command], text=True).splitlines()
    assert heard[:3] == ["é", "\\n ${x}", "-m"]
    assert CERTIFICATES.key in heard


def test_a_pool_that_forbids_getenv_is_given_the_names_that_the_driver_needs(monkeypatch):
    refusal = "getenv = true command not allowed because administrator has set SUBMIT_ALLOW_GETENV"
    submit = f"""
        [[ $1 == getenv=True ]] && {{ echo "ERROR: {refusal} = false" >&2; exit 1; }}
        echo "$1" >heard; echo "1 job(s) submitted to cluster 7." """
    install_command(monkeypatch, "condor_submit", submit)
    job = scripts.driver_job(cluster("htcondor"), ["run"], "4 GB", None)
    assert scripts.submit(SYSTEMS["htcondor"](), job, Path("job.sh"), inherit=True) == "7"
    assert Path("heard").read_text().startswith("getenv=PATH,")


@pytest.mark.parametrize(
    ("version", "form"),
    [
        ("Version: 6.1.3", "-l nodes=1:ppn={},mem="),
        ("pbs_version = 23.06", "-l select=1:ncpus={}:"),
    ],
)
def test_torque_and_pbs_are_each_asked_in_their_own_words(monkeypatch, version, form):
    install_command(monkeypatch, "qstat", f"echo {version} >&2")
    assert form.format(16) in worker_script(example("pbs"))
    assert form.format(1) in driver_script(example("pbs"))
