"""A fit on separate hosts, over TLS, and again with one host cut off in the middle of it.

Each host is a network namespace, joined to the others by a bridge in one more, so the machine's own
network is not touched. deploy/hosts/cluster.sh starts the scheduler, the workers and the command.
The hosts share the disk and the processors. It needs Linux, iproute2, OpenSSL and root's rights.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir
from pathlib import Path

from benchmarks.faults.commands import Command, litter
from benchmarks.stores import simulated
from dblock.cli.methods import ESTIMATORS
from dblock.cli.signals import exiting_on_signals
from tests.clusters import until

ROOT = Path(__file__).resolve().parents[1]
SCRIPT = str(ROOT / "deploy/hosts/cluster.sh")
SUBNET = "192.0.2"  # reserved for examples
SCHEDULER = f"tls://{SUBNET}.1:8786"
CUT_AT = 0.4  # of the bytes that the host receives in an unbroken fit


class Unavailable(Exception):
    """This machine, or this user, cannot make the hosts."""


class Network:
    """Hosts whose addresses count from 1. ``cleanup`` ends their processes and removes them."""

    def __init__(self, hosts: list[str], cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._switch = self._add("switch")
        _ip("-n", self._switch, "link", "add", "name", "switch", "up", "type", "bridge")
        for number, host in enumerate(hosts, start=1):
            own = self._add(host)
            cable = ("type", "veth", "peer", "name", "eth0", "netns", own)
            _ip("-n", self._switch, "link", "add", "name", host, *cable)
            _ip("-n", self._switch, "link", "set", "dev", host, "master", "switch", "up")
            _ip("-n", own, "address", "add", f"{SUBNET}.{number}/24", "dev", "eth0")
            for link in "lo", "eth0":
                _ip("-n", own, "link", "set", "dev", link, "up")

    def on(self, host: str, action: str) -> list[str]:
        """The start of a command line that runs cluster.sh on a host."""
        return ["ip", "netns", "exec", _namespace(host), SCRIPT, action, "keys"]

    def start(self, host: str, action: str, *arguments: str) -> Path:
        """Start a scheduler or a worker, and return its log."""
        with open(log := Path(f"{host}.log"), "w") as file:
            command = [*self.on(host, action), *arguments]
            self.adopt(subprocess.Popen(command, stdout=file, stderr=file, process_group=0))
        return log

    def adopt(self, process: subprocess.Popen) -> None:
        """End a process, with its group, before the hosts go."""

        def end() -> None:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

        self._cleanup.callback(end)

    def received(self, host: str) -> int:
        (link,) = json.loads(_ip("-n", _namespace(host), "-j", "-s", "link", "show", "eth0"))
        return link["stats64"]["rx"]["bytes"]

    def cut_off(self, host: str) -> None:
        """Its processes run on, and no peer is told: packets are simply lost."""
        _ip("-n", self._switch, "link", "set", "dev", host, "nomaster")

    def _add(self, host: str) -> str:
        _ip("netns", "add", name := _namespace(host))
        self._cleanup.callback(_ip, "netns", "delete", name)  # Its links go with it.
        return name


def findings(options: argparse.Namespace, cleanup: ExitStack) -> Iterator[str]:
    workers = [f"worker{number}" for number in range(1, options.workers + 1)]
    network = _network(["scheduler", "client", *workers], cleanup)
    graph = simulated("spatial", options.nodes, options.k, 100).store
    fit = ("cluster", graph, "-k", options.k, "--method", options.method, "-o", "labels.csv")

    def fit_on_hosts() -> Command:
        Path("labels.csv").unlink()
        command = Command(*fit, "--scheduler", SCHEDULER, wrapper=network.on("client", "run"))
        network.adopt(command.process)
        return command

    def check(command: Command) -> None:
        command.finish()
        assert Path("labels.csv").read_bytes() == expected, "The labels differ."
        assert not litter(), litter()

    alone = Command(*fit).finish()
    expected = Path("labels.csv").read_bytes()
    yield f"On threads, {options.nodes:,} nodes take {alone.seconds:.1f} s."

    subprocess.run([SCRIPT, "certificates", "keys"], check=True)
    log = network.start("scheduler", "scheduler", f"{SUBNET}.1")
    for host in workers:
        network.start(host, "worker", SCHEDULER, "--nthreads", "1", "--local-directory", host)
    until(lambda: log.read_text().count("compute stream, tls://") == len(workers))
    check(unbroken := fit_on_hosts())
    received = [network.received(host) for host in workers]
    yield (
        f"On {len(workers)} hosts over TLS: the same labels in {unbroken.seconds:.1f} s. They "
        f"received {', '.join(f'{size / 1e6:.1f}' for size in received)} MB."
    )

    broken, victim = fit_on_hosts(), workers[-1]
    while network.received(victim) < (1 + CUT_AT) * received[-1]:
        assert broken.runs_for(0.02), f"The fit ended before the cut.\n{broken.finish().said}"
    network.cut_off(victim)
    cut = time.perf_counter() - broken.began
    check(broken)
    lost = f"Remove worker addr: tls://{SUBNET}.{2 + len(workers)}:"
    assert lost in log.read_text(), "The scheduler never missed the host."
    yield f"With one host cut off after {cut:.1f} s: the same labels in {broken.seconds:.1f} s."


def _network(hosts: list[str], cleanup: ExitStack) -> Network:
    for program in "ip", "openssl":
        if not shutil.which(program):
            raise Unavailable(f"the program {program} is not installed")
    try:
        return Network(hosts, cleanup)
    except subprocess.CalledProcessError as error:
        raise Unavailable(
            f"`{' '.join(error.cmd)}` failed ({error.stderr.strip()}). Network namespaces need "
            "root, or CAP_SYS_ADMIN and CAP_NET_ADMIN"
        ) from error


def _namespace(host: str) -> str:
    return f"dblock-{os.getpid()}-{host}"


def _ip(*arguments: str) -> str:
    return subprocess.run(["ip", *arguments], capture_output=True, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hosts", description=__doc__)
    parser.add_argument("--workers", type=int, default=3, choices=range(2, 33), metavar="N")
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("-k", type=int, default=20)
    parser.add_argument("--method", default="regularized", choices=ESTIMATORS)
    options = parser.parse_args()
    # The hosts must find this environment's dask, and this dblock.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["PYTHONPATH"] = str(ROOT)
    with (
        exiting_on_signals(),
        tempfile.TemporaryDirectory(prefix="hosts-") as folder,
        chdir(folder),
        ExitStack() as cleanup,
    ):
        try:
            for finding in findings(options, cleanup):
                print(finding, flush=True)
        except Unavailable as reason:
            print(f"Skipped: {reason}.")


if __name__ == "__main__":
    main()
