"""Large graphs under a memory budget: ``python -m benchmarks.scale [CASE ...]``.

Each run is the whole command in a process of its own. The first run of a case simulates its store.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

import dblock
from benchmarks.measure import run_dblock, seconds, table
from benchmarks.stores import FOLDER, Simulated, simulated
from dblock.linalg.eigen.subspace import block_width
from dblock.linalg.operators import Precision
from dblock.runtime.job import job
from dblock.tall.array import Tall


@dataclass(frozen=True)
class Case:
    model: str
    nodes: int
    k: int
    degree: int
    memory: str
    method: str = "regularized"
    told: bool = True
    options: tuple[object, ...] = ()


CASES = {
    "brain": Case("dcsbm", 900_000, 100, 744, "4GB"),
    "brain-auto": Case("dcsbm", 900_000, 100, 744, "4GB", "auto"),
    "spatial": Case("spatial", 900_000, 100, 744, "4GB"),
    "spatial-no-k": Case("spatial", 900_000, 100, 744, "4GB", "auto", told=False),
    "thin-no-k": Case("dcsbm", 10_000_000, 20, 3, "2GB", "auto", False, ("--mixing", 0.1)),
    "tiled": Case("dcsbm", 5_000_000, 50, 40, "1.5GB"),
    "sparse": Case("dcsbm", 500_000, 20, 40, "1GB"),
    "dense": Case("dcsbm", 500_000, 20, 400, "1GB"),
    "hub": Case("hub", 2_000_000, 10, 30, "1GB"),
}


def with_hub(case: Case) -> Simulated:
    """A planted graph whose node 0 is joined to every other."""
    planted = simulated("dcsbm", case.nodes, case.k, case.degree)
    store = FOLDER / f"hub-{planted.store.name}"
    if not store.exists():
        matrix, others = planted.matrix().astype(bool), np.arange(1, case.nodes)
        star = sparse.csr_array((others > 0, (0 * others, others)), shape=matrix.shape)
        dblock.import_graph(matrix + star + star.T, store)
    return Simulated(store, planted.truth)


def one_pass(store: Path, k: int) -> list[object]:
    """The seconds of one of the solver's products from the store, then the cost model's terms."""
    graph = dblock.open_graph(store)
    width = block_width(k, graph.n_nodes, np.dtype(np.float32))
    with job() as running:
        dblock.linalg.eigh(np.eye(2), 1)  # loads the kernel
        x = Tall.random(graph.row_cuts, width, 0).keep()
        time = seconds(dblock.linalg.as_operator(graph).apply(x, Precision.BFLOAT16).keep)
    entries = graph.adjacency.n_entries
    stored = sum(chunk.stat().st_size for chunk in store.glob("adjacency/*/c/*"))
    rate = 2 * entries * width / time / running.scheduler.threads
    return [time, len(graph.row_cuts) - 1, f"{stored / entries:.1f}", f"{rate / 1e9:.0f} GB/s"]


def measure(name: str, case: Case) -> tuple[list[object], list[object]]:
    size = case.nodes, case.k, case.degree, *case.options
    graph = with_hub(case) if case.model == "hub" else simulated(case.model, *size)
    with tempfile.TemporaryDirectory() as folder:
        labels = Path(folder) / "labels.csv"
        options = "--method", case.method, "--memory", case.memory, "--json", "-o", labels
        run = run_dblock("cluster", graph.store, *(("-k", case.k) * case.told), *options, "--quiet")
        ari = graph.ari(labels)
    passes = str(run.facts["passes"]) + ("" if run.facts["converged"] else ", not converged")
    time, *terms = one_pass(graph.store, case.k)
    fit = [name, f"{case.nodes:,}", case.degree, run.facts["k"], case.memory, run.gigabytes, passes]
    fit += [f"{run.seconds:.0f} s", f"{run.seconds / time:.0f}", f"{ari:.3f}"]
    return fit, [name, f"{time:.2g} s", *terms]


if __name__ == "__main__":
    fits, passes = zip(*(measure(name, CASES[name]) for name in sys.argv[1:] or CASES), strict=True)
    header = "case", "nodes", "degree", "K", "budget", "peak", "passes", "time", "in passes", "ARI"
    print(table(header, fits), end="\n\n")
    print(table(("case", "one pass", "slabs", "bytes an entry", "gathered, a core"), passes))
