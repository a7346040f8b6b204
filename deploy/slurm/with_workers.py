"""Run a dblock command on workers that are SLURM jobs of their own, over TLS.

    python with_workers.py --jobs 4 --cores 16 --memory 64GB -- cluster graph.zarr --scratch ...

What is not given here comes from dask-jobqueue's configuration, under ``jobqueue.slurm``.
"""

import argparse
import shlex
import socket
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import dblock.cli

# Dask serves HTTP even without a dashboard, and on every interface unless it is given an address.
NO_DASHBOARD = "127.0.0.1:0"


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
        job_name="dblock-worker",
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


def main() -> None:
    options = parse()
    with start(options) as cluster, Client(cluster), dblock.settings(wait=options.wait):
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        sys.argv[1:] = options.command
        dblock.cli.main()


if __name__ == "__main__":
    main()
