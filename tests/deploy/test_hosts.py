"""deploy/hosts/cluster.sh, run as its README says."""

import os
import re
import shutil
import subprocess
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import dask
import distributed  # noqa: F401 (It must add its defaults before any are overridden.)
import psutil
import pytest

import dblock
from benchmarks import hosts
from tests.clusters import until
from tests.graphs import cliques

SCRIPT = Path(__file__).parents[2] / "deploy/hosts/cluster.sh"
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")


def script(*arguments):
    command = [SCRIPT, *map(str, arguments)]
    return subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)


def family(started):
    parents = [psutil.Process(process.pid) for process in started]
    return [*parents, *(child for parent in parents for child in parent.children(recursive=True))]


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts") / "it's $(touch x) *"
    assert script("certificates", folder).returncode == 0
    return folder


@pytest.fixture(scope="module")
def cluster(certificates):
    """The address of a scheduler that has a worker, and their processes."""

    def start(*arguments):
        with open(log, "a") as file:
            started.append(subprocess.Popen([SCRIPT, *arguments], env=ENVIRONMENT, stderr=file))

    log, started = certificates.parent / "log", []
    try:
        start("scheduler", certificates, "127.0.0.1", "0", "--dashboard-address", "127.0.0.1:0")
        address = until(lambda: re.search(r"Scheduler at: +(\S+)\n", log.read_text()))[1]
        start("worker", certificates, address, "--nthreads", "1")
        until(lambda: "Registered to" in log.read_text())
        yield address, started
    finally:
        for process in family(started):
            process.kill()
        for process in started:
            process.wait()


def test_the_command_runs_over_tls(cluster, certificates, tmp_path):
    dblock.import_graph(cliques(2, 4), store := tmp_path / "g.zarr")
    run = script("run", certificates, "dblock", "info", store, "--scheduler", cluster[0], "--json")
    assert run.returncode == 0, run.stderr
    assert '"nodes": 8' in run.stdout


def test_nothing_listens_beyond_loopback(cluster):
    sockets = [own for process in family(cluster[1]) for own in process.net_connections()]
    assert {own.laddr.ip for own in sockets if own.status == "LISTEN"} == {"127.0.0.1"}


def test_a_client_without_the_right_certificate_is_refused(command, cluster):
    def refusal(address, folder):
        client = {"cert": f"{folder}/client.pem", "key": f"{folder}/client.key"}
        tls = {"ca-file": f"{folder}/ca.pem"} | {f"client.{k}": v for k, v in client.items()}
        with dask.config.set({f"distributed.comm.tls.{k}": v for k, v in tls.items()}):
            run = command("info", "g.zarr", "--scheduler", address, "--wait", 1)
        assert run.returncode == 2
        return run.stderr

    script("certificates", "other")
    assert "do not trust each other's certificates" in refusal(cluster[0], "other")
    assert "Cannot load the certificates" in refusal(cluster[0], "absent")
    assert "tcp:// or tls://" in refusal(cluster[0].replace("tls", "tcp"), "other")


def test_keys_are_private_and_never_replaced(certificates):
    assert {file.stat().st_mode & 0o077 for file in certificates.iterdir()} == {0}
    again = script("certificates", certificates)
    assert (again.returncode, "holds certificates already" in again.stderr) == (2, True)


def test_the_benchmark_on_hosts_skips_without_the_rights(tmp_path, monkeypatch):
    (tmp_path / "ip").write_text("#!/bin/sh\necho 'Operation not permitted' >&2\nexit 1\n")
    (tmp_path / "ip").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    with pytest.raises(hosts.Unavailable, match=r"ip netns add.*not permitted.*need root"):
        next(hosts.findings(Namespace(workers=2), ExitStack()))
