"""The peak memory of every command and method, against its budget.

    python -m benchmarks.memory [--first-run] [CASE ...]

A case may be a pattern, such as 'import-*'. It starts from the budget that it states, or else from
one that is too low, and takes what each refusal asks for. With --first-run, every case has to
compile its kernels, as after an installation.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from benchmarks.measure import Run, high_water_mark, run_dblock, table
from benchmarks.memory_files import WRITERS, parsed_file
from benchmarks.memory_inputs import (
    BLOCKS,
    categories,
    edges,
    fitted,
    groups,
    imported,
    labels,
    long_table,
    node_table,
    pairs,
)
from benchmarks.stores import simulated
from dblock.cli.methods import ESTIMATORS

MILLION, MB = 10**6, 10**6
NODES, K, DEGREE = 500_000, 10, 40
MODELS = ("dcsbm", "scbm", "ncsbm", "dsbm", "pabm", "spatial")
THREADS = 16
MANY_GRAPHS = 8000


@dataclass(frozen=True)
class Case:
    arguments: Callable[[], list[Any]]
    """Makes any inputs, and gives the command."""
    budget: int | None = None
    """In megabytes. If it is refused, the case takes the least that is not."""
    where: str = "here"
    """Or ``threads``, `THREADS` of them; or ``worker``, which has as many."""
    first_run: bool = False
    """Whether the kernels' cache is empty."""


def importing(file: Path, *options: Any) -> list[Any]:
    return ["import", file, "graph.zarr", *options]


def clustering(store: Path, *options: Any) -> list[Any]:
    return ["cluster", store, "-o", "labels.csv", *options]


def simulating(model: str) -> list[Any]:
    return ["simulate", model, "graph.zarr", "--nodes", NODES, "-k", K, "--degree", DEGREE]


def by_method(method: str) -> list[Any]:
    model = {"disim": "scbm", "hermitian": "dsbm", "casc": "ncsbm", "pabm": "pabm"}.get(method)
    nodes, k = {"hermitian": (NODES, 2), "pabm": (20_000, 3)}.get(method, (NODES, K))
    store = simulated(model or "dcsbm", nodes, k, DEGREE).store
    return clustering(store, "--method", method, "-k", k)


def planted() -> Path:
    return simulated("dcsbm", NODES, K, DEGREE).store


def long_ids() -> Path:
    return imported(edges(2 * MILLION, 8 * MILLION, 66))


def annotated() -> Path:
    return imported(edges(2 * MILLION, 8 * MILLION), node_table(2 * MILLION))


def with_table(rows: int, letters: int = 0, *more: Any) -> list[Any]:
    return importing(edges(rows, 2 * rows, letters), "--nodes", node_table(rows, letters, *more))


def scans() -> list[Path]:
    return [simulated("spatial", 100_000, K, DEGREE, "--seed", seed).store for seed in range(10)]


def scan_groups() -> Path:
    return groups([store.stem for store in scans()])


def many_graphs() -> Path:
    return long_table(MANY_GRAPHS, 60, 300)


def comparing_many() -> list[Any]:
    names = [f"scan-{number}" for number in range(MANY_GRAPHS)]
    outputs = "--distances", "distances.csv", "--differences", "differences.csv", *KEEP
    return ["cohort", many_graphs(), "--groups", groups(names), *outputs]


def with_categories(count: int, *options: Any) -> list[Any]:
    graph = simulated("dcsbm", NODES, K, DEGREE)
    store, covariates = graph.store, categories(graph.truth, count)
    return clustering(store, "--method", "casc", "-k", K, "--covariates", covariates, *options)


def wide_vectors() -> list[Any]:
    return clustering(simulated("dcsbm", NODES, 50, DEGREE).store, "-k", 50)


KEEP = ("--report", "report.html", "--save", "result.zarr")
CASES = {
    "import-long-ids": Case(lambda: importing(edges(1_500_000, 3 * MILLION, 66)), 700),
    "import-longer-ids": Case(lambda: importing(edges(400_000, 400_000, 1000))),
    "import-integers": Case(lambda: importing(edges(2 * MILLION, 8 * MILLION))),
    "import-threads": Case(lambda: importing(edges(2 * MILLION, 8 * MILLION, 66)), 1500, "threads"),
    "nodes": Case(lambda: with_table(2 * MILLION), 600),
    "nodes-long-ids": Case(lambda: with_table(1_500_000, 66)),
    "nodes-wide": Case(lambda: with_table(100_000, 0, 500)),
    "nodes-parquet": Case(lambda: with_table(2 * MILLION, 0, 5, "parquet")),
    **{
        f"parse-{name}": Case(lambda name=name: importing(parsed_file(name)), 600)
        for name in WRITERS
    },
    "compare": Case(lambda: ["compare", *(labels(2 * MILLION, 66, seed) for seed in (1, 2))]),
    "demo": Case(lambda: ["demo"]),
    "info": Case(lambda: ["info", long_ids()]),
    "embed": Case(lambda: ["embed", long_ids(), "-d", BLOCKS, "-o", "embedding.parquet"]),
    "classify": Case(
        lambda: ["classify", long_ids(), "--known", labels(20_000, 66, 1), "-o", "labels.csv"]
    ),
    "cluster-long-ids": Case(lambda: clustering(long_ids(), "-k", BLOCKS, *KEEP), 640),
    "cluster-no-k": Case(lambda: clustering(long_ids(), *KEEP)),
    "cluster-checkpoint": Case(
        lambda: clustering(long_ids(), "-k", BLOCKS, "--checkpoint", "steps", "--largest-component")
    ),
    "cluster-with-nodes": Case(
        lambda: clustering(annotated(), "-k", BLOCKS, "--with-nodes", *KEEP)
    ),
    "cluster-stability": Case(lambda: clustering(planted(), "-k", K, "--stability", 2)),
    "cluster-threads": Case(lambda: clustering(planted(), "-k", K), 600, "threads"),
    "cluster-worker": Case(lambda: clustering(planted(), "-k", K), 600, "worker"),
    "cluster-pairs": Case(lambda: clustering(imported(pairs(500_000))), 600),
    "first-run": Case(lambda: clustering(annotated(), "--with-nodes", *KEEP), first_run=True),
    "categories": Case(lambda: with_categories(40_000), 600),
    "categories-many": Case(lambda: with_categories(400_000)),
    "categories-paper": Case(lambda: with_categories(400_000, "--form", "assortative")),
    "report": Case(lambda: ["report", fitted(annotated()), "-o", "report.html"]),
    "describe": Case(lambda: ["describe", fitted(annotated()), "-o", "clusters.csv"]),
    "cohort": Case(lambda: ["cohort", *scans(), "-k", K, "-o", "labels.csv", *KEEP]),
    "cohort-groups": Case(lambda: ["cohort", *scans(), "-k", K, "--groups", scan_groups()]),
    "cohort-table": Case(lambda: ["cohort", long_table(200, 400, 20_000), "-o", "labels.csv"]),
    "cohort-many": Case(lambda: ["cohort", many_graphs(), "-o", "labels.csv"], 550),
    "cohort-many-outputs": Case(comparing_many, 550),
    **{f"method-{name}": Case(lambda name=name: by_method(name)) for name in ESTIMATORS},
    **{f"simulate-{name}": Case(lambda name=name: simulating(name)) for name in MODELS},
    "simulate-worker": Case(lambda: simulating("dcsbm"), 600, "worker"),
    # From vectors in scratch to vectors and slabs in memory.
    **{f"plan-{size or 'least'}": Case(wide_vectors, size) for size in (None, 850, 1300, 1700)},
}


def measured(case: Case) -> tuple[list[int], Run]:
    """The budgets that were tried, in bytes, and the run that finished in the last."""
    arguments, budgets = case.arguments(), [(case.budget or 1) * MB]
    while True:
        try:
            return budgets, _run(case, [*arguments, "--memory", budgets[-1]])
        except subprocess.CalledProcessError as failure:
            asked = re.search(r"--memory (\S+B)", failure.stderr)
            if not asked or parse_bytes(asked[1]) <= budgets[-1]:
                raise
            budgets.append(parse_bytes(asked[1]))


def _run(case: Case, arguments: list[Any]) -> Run:
    environment = {"DASK_NUM_WORKERS": str(THREADS)} if case.where == "threads" else {}
    if case.first_run:
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=Path.cwd())
    if case.where != "worker":
        return run_dblock(*arguments, environment=environment, quiet=True)
    with one_worker(environment) as (address, worker):
        run = run_dblock(*arguments, "--scheduler", address, environment=environment, quiet=True)
        return replace(run, peak=max(run.peak, high_water_mark(worker.pid)))


@contextmanager
def one_worker(environment: dict[str, str]) -> Iterator[tuple[str, subprocess.Popen]]:
    """A scheduler's address, and its worker. That has no nanny, which would tune its malloc."""
    from distributed import LocalCluster

    with ExitStack() as stack:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local)
        address = stack.enter_context(cluster).scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--nthreads", str(THREADS)]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        worker = subprocess.Popen(
            [*command, "--no-nanny"], env=os.environ | environment, stderr=subprocess.DEVNULL
        )
        stack.enter_context(worker)
        stack.callback(worker.kill)
        yield address, worker


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Cases: {', '.join(CASES)}")
    parser.add_argument("cases", nargs="*", default=["*"], metavar="CASE")
    parser.add_argument("--first-run", action="store_true")
    options = parser.parse_args()
    if not (
        names := [name for name in CASES if any(fnmatch(name, case) for case in options.cases)]
    ):
        parser.error("There is no such case.")
    rows, faults, planned = [], [], set()
    for name in names:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            try:
                case = replace(CASES[name], first_run=True) if options.first_run else CASES[name]
                (*refused, budget), run = measured(case)
            except subprocess.CalledProcessError as failure:
                faults.append(f"{name} failed: {failure.stderr}")
                continue
            if name.startswith("plan-"):
                planned.add(Path("labels.csv").read_bytes())
        rows.append((name, budget // MB, -(-run.peak // MB), f"{run.peak / budget:.0%}"))
        tried = ", ".join(str(size // MB) for size in refused) or "none"
        print(*rows[-1], f"in {run.seconds:.0f} s; refused: {tried}", file=sys.stderr)
        faults += [f"{name} went over its budget."] * (run.peak > budget)
    print(table(("case", "budget, MB", "peak, MB", "share"), rows))
    faults += ["The budget changed the labels."] * (len(planned) > 1)
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
