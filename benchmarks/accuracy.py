"""The default beside its peers: ``python -m benchmarks.accuracy [DATA [FOLDER ...]]``.

A graph's folder holds edges.csv, and nodes.csv with a column ``label``. Each graph is symmetrised
and cut to its largest component. ``--graph-tool`` adds the nested block model, on the smaller ones.
PyPI has no graph-tool: install conda-forge's, with scikit-learn, in ``.venv/peers/graph_tool``.
"""

import argparse
import random
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.preprocessing import normalize

import dblock
from benchmarks.contenders import infomap
from benchmarks.measure import table
from benchmarks.peers import contend
from benchmarks.real import DATA, undirected

TUNING = "polblogs email_eu_core cora pubmed amazon_photo cornell5 zeisel"
HELD_OUT = "butterfly celegans_male mouse/dba2_54776 citeseer coauthor_cs facebook_pages human_fmri"
SEEDS = 3
GRAPH_TOOL_ENTRIES = 200_000  # It takes minutes at this size.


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


def graph_tool(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        sparse.save_npz(Path(name, "graph.npz"), matrix)
        sparse.save_npz(Path(name, "warm-up.npz"), sparse.csr_matrix(np.ones((4, 4))))
        contend("graph_tool", Path(name), 0)
        return np.load(Path(name, "graph_tool.npy"))


# Each with the number of seeds over which it is averaged.
METHODS = {
    "dblock, told K": (auto, SEEDS),
    "scikit-network, told K": (scikit_network, SEEDS),
    "ARPACK, told K": (arpack, SEEDS),
    "dblock": (lambda matrix, _, seed: auto(matrix, None, seed), SEEDS),
    "Leiden": (leiden, SEEDS),
    "Infomap": (lambda matrix, k, _: np.array(infomap(matrix, k)), 1),
}


def scores(folder: Path, methods: dict) -> np.ndarray:
    """Each method's AMI and ARI, on the nodes that have a label."""
    matrix, truth = undirected(folder)
    known, found = truth >= 0, []
    for fit, seeds in methods.values():
        if fit is graph_tool and matrix.nnz > GRAPH_TOOL_ENTRIES:
            found.append([np.nan, np.nan])
            continue
        runs = [fit(matrix, len(set(truth[known])), seed)[known] for seed in range(seeds)]
        measures = adjusted_mutual_info_score, adjusted_rand_score
        found.append([np.mean([score(truth[known], run) for run in runs]) for score in measures])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    parser.add_argument("more", type=Path, nargs="*", help="further graphs' folders")
    parser.add_argument("--graph-tool", action="store_true")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")
    methods = METHODS | ({"graph-tool": (graph_tool, 1)} if options.graph_tool else {})
    rows = {}
    for half, names in ("tuning", TUNING.split()), ("held out", HELD_OUT.split()):
        rows |= {f"`{name}`": scores(options.data / name, methods) for name in names}
        rows[f"**{half}**"] = np.mean([rows[f"`{name}`"] for name in names], axis=0)
    rows["**all 14**"] = (rows["**tuning**"] + rows["**held out**"]) / 2
    rows |= {f"`{folder.name}`": scores(folder, methods) for folder in options.more}
    cells = ([name, *(f"{a:.3f} / {b:.3f}" for a, b in row)] for name, row in rows.items())
    print(table(["AMI / ARI", *methods], cells).replace("nan / nan", ""))


if __name__ == "__main__":
    main()
