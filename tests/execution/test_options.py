"""The options of a run, and their defaults."""

from pathlib import Path

import pytest

import sdtr
from sdtr import Model
from sdtr.errors import InputError
from sdtr.execution import machine
from sdtr.execution.pools import ThreadPool

V1_PERIOD = {"cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "200000 100000", "memory.max": "1000000000"}, 2, 10**9),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        (
            "0::/job/step",
            {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
            | {"job/memory.max": "900000000", "job/step/memory.max": "1000000000"},
            3,
            9 * 10**8,
        ),
        (
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/",
            V1_PERIOD
            | {"cpu/cpu.cfs_quota_us": "50000", "memory/memory.limit_in_bytes": "1000000000"},
            1,
            10**9,
        ),
        (
            "4:memory:/\n1:cpu:/",
            V1_PERIOD | {"cpu/cpu.cfs_quota_us": "-1", "memory/memory.limit_in_bytes": str(2**63)},
            64,
            None,
        ),
        (None, {}, 64, None),
    ],
)
def test_a_containers_quotas_set_the_defaults(membership, files, cores, memory, monkeypatch):
    for name, text in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(text + "\n")
    if membership:
        Path("membership").write_text(membership + "\n")
    monkeypatch.setattr(machine, "MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(machine, "CGROUPS", Path("groups"))
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    assert (ThreadPool(None).slots(), machine.memory_quota()) == (cores, memory)

    limits, submit = [], ThreadPool.submit
    monkeypatch.setattr(
        ThreadPool,
        "submit",
        lambda pool, ts, _: limits.append(ts[0].memory_limit) or submit(pool, ts),
    )
    sdtr.simulate(Model(), 2, 1)
    sdtr.simulate(Model(), 2, 1, memory_limit="3 GB")
    assert limits == [(memory - 4 * 10**8) // cores if memory else 2 * 10**9, 3 * 10**9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": {"kind": "local"}, "workers": 2}, "leave out `client` and `workers`"),
        ({"cluster": {"kind": "slrum"}}, "slurm"),
        ({"store": "file/store"}, "file is a file, not a folder"),
        ({"store": "s3://bucket/store"}, "URL"),
    ],
)
def test_execution_options_that_cannot_work_are_refused(options, message):
    Path("file").touch()
    with pytest.raises(InputError, match=message):
        sdtr.simulate(Model(), 2, 1, **options)
