"""The default beside its peers: ``python -m benchmarks.accuracy DATA_FOLDER [GRAPH_FOLDER ...]``.

A graph's folder holds edges.csv and nodes.csv, which has a column ``label``. Each graph is
symmetrised and cut to its largest component, and each method but Leiden is told K.
``python -m benchmarks.accuracy --time`` times the default against `RegularizedSpectral`.
"""

import random
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.preprocessing import normalize

import dblock
from benchmarks.measure import seconds, table

SIX = ("polblogs", "email_eu_core", "cora", "butterfly", "celegans_male", "mouse/dba2_54776")
OTHERS = ("mouse/btbr_54811", "mushroom_body/left", "mushroom_body/right", "email_core12")
LFR = ((8, 0.3), (20, 0.4), (40, 0.5))  # the mean degree, and the share of edges that leave
PLANTED_KS = (2, 3, 5, 8, 13, 21, 34, 55)
SEEDS = range(3)

Labelled = tuple[sparse.csr_matrix, np.ndarray]


def auto(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    return dblock.AutoSpectral(k, random_state=seed).fit_predict(matrix)


def scikit_network(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    from sknetwork.embedding import Spectral

    return KMeans(k, n_init=10, random_state=seed).fit_predict(Spectral(k).fit_transform(matrix))


def arpack(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    degrees = np.ravel(matrix.sum(axis=1))
    scale = sparse.diags((degrees + degrees.mean()) ** -0.5)
    start = np.random.default_rng(seed).random(len(degrees))
    vectors = eigsh(scale @ matrix @ scale, k, which="LA", tol=1e-6, v0=start)[1]
    return KMeans(k, n_init=10, random_state=seed).fit_predict(normalize(vectors))


def leiden(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    import igraph

    random.seed(seed)  # igraph draws from this generator.
    upper = sparse.triu(matrix).tocoo()
    graph = igraph.Graph(matrix.shape[0], np.column_stack([upper.row, upper.col]))
    found = graph.community_leiden("modularity", weights=upper.data, n_iterations=5)
    return np.array(found.membership)


def scikit_learn(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    solver = "arpack" if matrix.shape[0] < 2500 else "lobpcg"  # The first factorizes the matrix.
    model = SpectralClustering(k, affinity="precomputed", eigen_solver=solver, random_state=seed)
    return model.fit_predict(matrix)


METHODS = {
    "dblock": auto,
    "scikit-network": scikit_network,
    "ARPACK": arpack,
    "Leiden": leiden,
    "scikit-learn": scikit_learn,
}


def real(folder: Path) -> Labelled:
    nodes = pd.read_csv(folder / "nodes.csv", dtype={"node": str}, index_col="node")
    edges = pd.read_csv(next(folder.glob("edges.csv*")), dtype={"source": str, "target": str})
    ends = [nodes.index.get_indexer(edges[end]) for end in ("source", "target")]
    weights = edges.get("weight", np.ones(len(edges)))
    matrix = sparse.coo_matrix((weights, ends), shape=(len(nodes), len(nodes)))
    return largest_component(matrix + matrix.T, pd.factorize(nodes["label"])[0])


def lfr(degree: int, mixing: float) -> Labelled:
    import networkx as nx

    sizes = {"max_degree": 5 * degree, "min_community": 3 * degree, "max_community": 600}
    graph = nx.LFR_benchmark_graph(
        2400, 2.5, 1.5, mixing, degree, **sizes, max_iters=10_000, seed=0
    )
    labels = pd.factorize(np.array([min(graph.nodes[node]["community"]) for node in graph]))[0]
    return largest_component(nx.to_scipy_sparse_array(graph), labels)


def largest_component(matrix: sparse.spmatrix, labels: np.ndarray) -> Labelled:
    components = connected_components(matrix)[1]
    keep = components == np.bincount(components).argmax()
    return sparse.csr_matrix(sparse.coo_matrix(matrix), dtype=float)[keep][:, keep], labels[keep]


def scores(matrix: sparse.csr_matrix, truth: np.ndarray) -> list[float]:
    """Each method's AMI on the nodes that have a label, as a mean over the seeds."""
    known = truth >= 0
    k, score = len(set(truth[known])), partial(adjusted_mutual_info_score, truth[known])
    return [np.mean([score(fit(matrix, k, s)[known]) for s in SEEDS]) for fit in METHODS.values()]


def accuracy(graphs: dict[str, Labelled]) -> str:
    rows = {name: scores(*graph) for name, graph in graphs.items()}
    rows["mean"] = np.mean(list(rows.values()), axis=0)
    return table(["AMI", *METHODS], ([n, *(f"{x:.3f}" for x in row)] for n, row in rows.items()))


def choice_of_k() -> str:
    graphs = [dblock.simulate.dcsbm(400 * k, k, 30, mixing=0.4).graph for k in PLANTED_KS]
    kinds = dblock.AutoSpectral, dblock.RegularizedSpectral, dblock.DiSim
    rows = ([kind.__name__, *(kind().fit(g).n_clusters_ for g in graphs)] for kind in kinds)
    return table(["planted K", *map(str, PLANTED_KS)], rows)


def cost() -> str:
    """Each fit's best time of two, the first of which also warms up."""
    rows = []
    for model, nodes, k, degree in (
        ("dcsbm", 100_000, 50, 100),
        ("spatial", 100_000, 50, 100),
        ("spatial", 25_000, 50, 30),
        ("spatial", 20_000, 8, 10),
    ):
        graph = getattr(dblock.simulate, model)(nodes, k, degree).graph
        fits = dblock.RegularizedSpectral(k), dblock.AutoSpectral(k)
        plain, ours = (min(seconds(partial(fit.fit, graph)) for _ in range(2)) for fit in fits)
        passes = " and ".join(str(fit.n_passes_) for fit in fits)
        name = f"{model}, {nodes:,} nodes, degree {degree}, K={k}"
        rows.append([name, passes, f"{plain:.1f} s and {ours:.1f} s", f"{ours / plain:.1f}"])
    return table(["regularized and auto", "passes", "time", "ratio"], rows)


def main(data: Path, *more: Path) -> None:
    warnings.filterwarnings("ignore", module="sklearn")
    print(accuracy({name: real(data / name) for name in SIX}), end="\n\n", flush=True)
    others = {name: real(data / name) for name in OTHERS}
    others |= {f"LFR, degree {d}, mixing {mixing}": lfr(d, mixing) for d, mixing in LFR}
    print(accuracy(others), end="\n\n", flush=True)
    if more:
        print(accuracy({folder.name: real(folder) for folder in more}), end="\n\n", flush=True)
    print(choice_of_k())


if __name__ == "__main__":
    if sys.argv[1:] == ["--time"]:
        print(cost())
    elif sys.argv[1:]:
        main(*map(Path, sys.argv[1:]))
    else:
        sys.exit(__doc__)
