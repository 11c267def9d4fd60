"""One broken TLS connection spares the others, and a certificate suits any clock.

Only a recent OpenSSL spreads the error, so CI also runs these tests on the newest Python.
"""

import socket
import ssl
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from batch_support import cluster
from support import wait_until

from sdtr.execution.clusters.pool import cluster_pool
from sdtr.execution.clusters.scripts import worker_job
from sdtr.execution.tls import PrivateFolder, security_from


def connected_pair(certificates):
    security, (one, other) = security_from(certificates), socket.socketpair()
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("client")["ssl_context"]
    with ThreadPoolExecutor(1) as thread:
        accepted = thread.submit(server.wrap_socket, one, server_side=True)
        return client.wrap_socket(other), accepted.result()


def error_beside_a_broken_connection(certificates):
    """What a read of an idle connection raises, after a write to another has failed."""
    (healthy, peer), (broken, gone) = connected_pair(certificates), connected_pair(certificates)
    with healthy, peer, broken:
        healthy.setblocking(False)
        gone.close()
        with suppress(OSError):
            broken.send(b"to nobody")
        try:
            healthy.recv(1)
        except OSError as error:
            return type(error).__name__


@pytest.fixture
def certificates():
    folder = PrivateFolder(Path("keys"))
    folder.create()
    return folder.certificates


@pytest.mark.long
def test_a_broken_connection_spares_the_others_in_the_driver_and_the_workers(
    certificates, monkeypatch
):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    with closing(cluster_pool(cluster("local", workers=5), Path("run"))) as pool:
        pool.want(5)
        client = pool.executor._client
        wait_until(lambda: pool.slots() == 5)
        errors = client.run(error_beside_a_broken_connection, certificates)
    assert list(errors.values()) == ["SSLWantReadError"] * 2
    assert error_beside_a_broken_connection(certificates) == "SSLWantReadError"


@pytest.mark.long
def test_a_batch_jobs_nanny_preloads_the_cure(certificates):
    words = worker_job(cluster("slurm", cores=2, processes=2), certificates).job_script().split()
    preloaded = words[words.index("--preload-nanny") + 1]
    script = (
        f"import {preloaded} as preloaded, test_tls as t; preloaded.dask_setup(None)\n"
        f"keys = t.PrivateFolder(t.Path({str(Path('keys').absolute())!r})).certificates\n"
        "print(t.error_beside_a_broken_connection(keys))"
    )
    paths = f"import sys; sys.path += {sys.path!r}\n"
    printed = subprocess.check_output([sys.executable, "-c", paths + script], text=True)
    assert printed == "SSLWantReadError\n"


def test_the_certificate_is_valid_on_a_clock_that_is_years_off(certificates):
    ours, theirs = connected_pair(certificates)
    with ours, theirs:
        shown = ours.getpeercert()
    start, end = (ssl.cert_time_to_seconds(shown[key]) for key in ("notBefore", "notAfter"))
    assert start < 0 < time.time() + 1e9 < end
