"""What the default chooses on simulated graphs and lattices: ``python -m benchmarks.choices``."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import dblock
from benchmarks.measure import table
from dblock import simulate


def layers(n: int, k: int, degree: int) -> simulate.Simulation:
    """A DAG in which each layer sends only to the next."""
    rng, labels = np.random.default_rng(0), np.arange(n) % k
    ends = rng.integers(n, size=(2, n * degree * k))
    ends = ends[:, labels[ends[1]] == labels[ends[0]] + 1]
    matrix = sparse.csr_array((np.ones(ends.shape[1], bool), ends), shape=(n, n))
    return simulate.Simulation(dblock.as_graph(matrix), labels)


def samples() -> Iterator[tuple[str, simulate.Simulation]]:
    for k in 2, 3, 5, 8, 13, 21, 34, 55, 130:
        yield f"{k} blocks", simulate.dcsbm(400 * k, k, 30, mixing=0.4)
    yield "5 faint blocks", simulate.dcsbm(10_000, 5, 15, mixing=0.55)
    yield (
        "3 blocks that avoid themselves",
        simulate.dcsbm(9000, 3, 24, block_matrix=1.1 - np.eye(3)),
    )
    yield "a DAG of 6 layers", layers(3000, 6, 20)
    yield "a cycle of 4", simulate.dsbm(3000, 4, 40, eta=0.05, cycle=True)
    yield "20 bipartite blocks", simulate.scbm(6000, 20, 30, n_columns=8000)


def choice_of_k() -> str:
    rows = []
    for name, sample in samples():
        told, chosen = (
            dblock.AutoSpectral(k).fit(sample.graph) for k in (sample.labels.max() + 1, None)
        )
        ari = adjusted_rand_score(sample.labels, chosen.labels_[: len(sample.labels)])
        rows.append([name, chosen.n_clusters_, f"{ari:.3f}", chosen.n_passes_, told.n_passes_])
    return table(["graph", "K chosen", "ARI", "passes", "passes if told K"], rows)


def lattices() -> str:
    path, order = sparse.eye_array(240, k=1), np.random.default_rng(0).permutation(240**2)
    grid = sparse.kronsum(path, path, format="csr")[order][:, order]
    ring = sparse.eye_array(30_000, k=1) + sparse.eye_array(30_000, k=29_999)
    rows = []
    for name, upper, k, best in (
        ("240 × 240 grid, shuffled", grid, 4, 480),
        ("ring of 30,000", ring, 3, 3),
    ):
        kinds, edges = (dblock.AutoSpectral, dblock.RegularizedSpectral), upper.tocoo()
        found = (kind(k).fit_predict(upper + upper.T) for kind in kinds)
        rows.append([name, k, best, *(np.sum(own[edges.row] != own[edges.col]) for own in found)])
    return table(["edges cut", "K", "the least", "default", "`regularized`"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No edge has a reverse")
    print(choice_of_k(), lattices(), sep="\n\n")
