"""The default beside its peers: ``python -m benchmarks.accuracy [DATA [FOLDER ...]]``.

A graph's folder holds a table of edges, and one of nodes with a column ``label``. Each graph is
symmetrised and cut to its largest component. ``--graph-tool`` adds the nested block model, on the
smaller ones. PyPI has no graph-tool: install conda-forge's, with scikit-learn, in
``.venv/peers/graph_tool``.
"""

import argparse
import random
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

import dblock
from benchmarks.contenders import infomap
from benchmarks.measure import table
from benchmarks.peers import contend
from benchmarks.real import DATA, undirected

TUNING = """
acm amazon_photo astral_structures butterfly celegans_male citeseer citeseq coauthor_cs cora
cora_full cornell5 dblp_prone email_eu_core facebook_pages football_nations highschool_contacts
human_fmri knn_letters knn_pendigits lastfm_asia lucene_classes mouse/dba2_54776 openflights
polblogs pubmed reed98 school uk_mps_twitter wikispeedia zeisel
"""
HELD_OUT = """
amazon_computers amherst41 coauthor_physics cora_programming debian_depends eurosis
johns_hopkins knn_baron_pancreas knn_isolet knn_mnist5k knn_pbmc newsgroups
twitter_irish_politics walmart_baskets yeast_ppi
"""
FEW_CLASSES = 50  # Told K, graphs with more classes than this are averaged apart.
SEEDS = 3
GRAPH_TOOL_ENTRIES = 200_000  # It takes minutes at this size.


def auto(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    return dblock.AutoSpectral(k, random_state=seed).fit_predict(matrix)


def scikit_network(matrix: sparse.csr_matrix, k: int, seed: int) -> np.ndarray:
    from sknetwork.embedding import Spectral

    return KMeans(k, n_init=10, random_state=seed).fit_predict(Spectral(k).fit_transform(matrix))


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
    "scikit-network, told K": (scikit_network, 1),
    "dblock": (lambda matrix, _, seed: auto(matrix, None, seed), SEEDS),
    "Leiden": (leiden, SEEDS),
    "Infomap": (lambda matrix, k, _: np.array(infomap(matrix, k)), 1),
}


def scores(folder: Path, methods: dict) -> tuple[int, np.ndarray]:
    """The number of classes, and each method's AMI and ARI on the nodes that have a label."""
    matrix, truth = undirected(folder)
    known, found = truth >= 0, []
    k = len(set(truth[known]))
    for fit, seeds in methods.values():
        if fit is graph_tool and matrix.nnz > GRAPH_TOOL_ENTRIES:
            found.append([np.nan, np.nan])
            continue
        runs = [fit(matrix, k, seed)[known] for seed in range(seeds)]
        measures = adjusted_mutual_info_score, adjusted_rand_score
        found.append([np.mean([score(truth[known], run) for run in runs]) for score in measures])
    return k, np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    parser.add_argument("more", type=Path, nargs="*", help="further graphs' folders")
    parser.add_argument("--graph-tool", action="store_true")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")
    methods = METHODS | ({"graph-tool": (graph_tool, 1)} if options.graph_tool else {})
    tuning, held_out = TUNING.split(), HELD_OUT.split()
    found = {name: scores(options.data / name, methods) for name in tuning + held_out}
    groups = {
        "for tuning": tuning,
        "held out": held_out,
        "in all": list(found),
        f"of up to {FEW_CLASSES} classes": [n for n in found if found[n][0] <= FEW_CLASSES],
        "of more": [name for name in found if found[name][0] > FEW_CLASSES],
    }
    found |= {folder.name: scores(folder, methods) for folder in options.more}
    rows = {f"`{name}`": row for name, (_, row) in found.items()}
    for title, names in groups.items():
        rows[f"**{len(names)} {title}**"] = np.mean([found[name][1] for name in names], axis=0)
    cells = ([name, *(f"{a:.3f} / {b:.3f}" for a, b in row)] for name, row in rows.items())
    print(table(["AMI / ARI", *methods], cells).replace("nan / nan", ""))


if __name__ == "__main__":
    main()
