"""Run a dblock command on workers that are SLURM jobs of their own, over TLS.

    python with_workers.py --jobs 4 --cores 16 --memory 64GB -- cluster graph.zarr --scratch ...

What is not given here comes from dask-jobqueue's configuration, under ``jobqueue.slurm``.
"""

import argparse
import os
import shlex
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dask_jobqueue import SLURMCluster
from distributed import Client

import dblock.cli

# Dask serves HTTP even without a dashboard, and on every interface unless it is given an address.
NO_DASHBOARD = "127.0.0.1:0"
JOB_NAME = "dblock-worker"
POLL_SECONDS = 30.0  # between questions to SLURM's controller, which all users share


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--jobs", type=int, default=2, help="how many workers, a job each")
    add("--cores", type=int, default=4, help="threads of each worker")
    add("--memory", default="16GB", help="memory of each worker")
    add("--walltime", default="04:00:00", help="a worker that reaches it is replaced")
    add("--queue", help="the workers' partition")
    add("--account", help="the account to charge")
    add("--interface", help="such as ib0; by default, the one with this host's name")
    add("--wait", type=float, default=3600, help="seconds to wait for the first worker")
    add("command", nargs="+", help="after --, the arguments of dblock")
    return parser.parse_args()


def start(options: argparse.Namespace) -> SLURMCluster:
    # Left alone, the scheduler and the workers would listen on every interface.
    scheduler = {} if options.interface else {"host": socket.gethostname()}
    worker = [] if options.interface else ["--host", '"$(hostname)"']
    return SLURMCluster(
        name="dblock",
        job_name=JOB_NAME,
        cores=options.cores,
        processes=1,  # Threads share the one gathered copy of X, and processes would need one each.
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        python=shlex.quote(sys.executable),
        security=True,  # certificates for this run alone
        shared_temp_directory=".",  # Their path goes into the jobs' scripts unquoted.
        scheduler_options={"dashboard_address": NO_DASHBOARD, "dashboard": False, **scheduler},
        worker_extra_args=["--no-dashboard", "--dashboard-address", NO_DASHBOARD, *worker],
    )


@contextmanager
def keeping(cluster: SLURMCluster, jobs: int) -> Iterator[None]:
    """Within a block, keep so many workers' jobs queued or running.

    Dask itself would wait for ever on a job that ended before its worker connected.
    """

    def keep() -> None:
        while not done.wait(POLL_SECONDS):
            if ended := ended_jobs(cluster):
                print(f"Replacing the workers' jobs {', '.join(ended.values())}.", file=sys.stderr)
                cluster.sync(cluster.scale_down, list(ended))
            cluster.scale(jobs=jobs)

    done, keeper = threading.Event(), threading.Thread(target=keep)
    cluster.scale(jobs=jobs)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()


def ended_jobs(cluster: SLURMCluster) -> dict[str, str]:
    """The id of each job that has left the queue, by its worker's name."""
    submitted = {name: str(job.job_id) for name, job in cluster.workers.copy().items()}
    asking = ["squeue", "--me", "--all", "--noheader", "--format=%i", f"--name={JOB_NAME}"]
    # SQUEUE_STATES and the like would hide jobs that are alive.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        queued = subprocess.check_output(asking, env=plain, text=True, timeout=10).split()
    except (subprocess.SubprocessError, OSError):  # A busy controller is asked again later.
        return {}
    return {name: job for name, job in submitted.items() if job not in queued}


def main() -> None:
    options = parse()
    with (
        start(options) as cluster,
        Client(cluster),
        keeping(cluster, options.jobs),
        dblock.settings(wait=options.wait),
    ):
        sys.argv[1:] = options.command
        dblock.cli.main()


if __name__ == "__main__":
    main()
