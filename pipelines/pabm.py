"""Section 4 of Noroozi, Rimal and Pensky, on the popularity-adjusted block model.

    python pipelines/pabm.py DATA_FOLDER [--graphs 20]

The folder holds butterfly/ (edges.csv.gz, and nodes.csv with each photograph's species as its
label) and coactivation/ (edges.csv). The simulations need no data.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

import dblock

NODES = 840
SPECIES = [2, 4, 6, 9]  # the four largest classes
PAPER_RIGHT_K = {3: 0.80, 4: 0.76, 5: 0.90}  # Table 1, at n = 840 and ω = 0.9


def papers_form(k: int | None = None) -> dblock.SparseSubspace:
    return dblock.SparseSubspace(k, dictionary="columns", refine=False)


def contenders(k: int) -> dict:
    return {
        "paper's form": papers_form(k),
        "refined": dblock.SparseSubspace(k, dictionary="columns"),
        "scalable form": dblock.SparseSubspace(k, dictionary="embedding", refine=False),
        "scalable, refined": dblock.SparseSubspace(k, dictionary="embedding"),
        "regularized": dblock.RegularizedSpectral(k),
    }


def misplaced(truth: np.ndarray, labels: np.ndarray) -> float:
    counts = pd.crosstab(truth[labels >= 0], labels[labels >= 0]).to_numpy()
    return 1 - counts[linear_sum_assignment(counts, maximize=True)].sum() / len(truth)


def butterfly(folder: Path) -> None:
    graph = dblock.as_graph(folder / "edges.csv.gz").with_weights("binary")
    table = pd.read_csv(folder / "nodes.csv", dtype={"node": str}).set_index("node")
    species = table["label"].loc[graph.node_ids.cast("string").to_pylist()].to_numpy()
    kept = np.isin(species, SPECIES)
    graph, species = graph.subgraph(kept), species[kept]
    print(f"Butterflies: K={papers_form().fit(graph).n_clusters_} chosen (paper: 4)")
    print("  ARI at K=4 (paper: 0.73, and 0.61 by spectral clustering)")
    for name, model in contenders(4).items():
        print(f"  {name:18} {adjusted_rand_score(species, model.fit_predict(graph)):.2f}")


def coactivation(folder: Path) -> None:
    graph = dblock.as_graph(folder / "edges.csv").with_weights("binary")
    model = papers_form().fit(graph)
    print(f"Brain co-activation: K={model.n_clusters_} chosen (paper: 6)")
    print(f"  ‖P̂ − A‖²/n² = {model.squared_error_ / graph.n_nodes**2:.3f} (paper: 0.05)")


def accuracy(graphs: int) -> None:
    """The paper's Figure 2, and blocks of unequal sizes."""
    shares = {}
    for omega, imbalance in [(0.5, 1), (0.9, 1), (0.5, 4), (0.9, 4), (0.9, 8)]:
        planted = [
            dblock.simulate.pabm(NODES, 4, omega=omega, imbalance=imbalance, random_state=seed)
            for seed in range(graphs)
        ]
        shares[f"ω={omega}, sizes {imbalance}:1"] = {
            name: np.mean([misplaced(one.labels, model.fit_predict(one.graph)) for one in planted])
            for name, model in contenders(4).items()
        }
    print(f"Share misplaced at n={NODES} and K=4, mean of {graphs} graphs")
    print(pd.DataFrame(shares).T.round(3).to_string())


def choice_of_k(graphs: int) -> None:
    print(f"Share of {graphs} graphs with the right K, at n={NODES} and ω=0.9")
    for k, published in PAPER_RIGHT_K.items():
        planted = (dblock.simulate.pabm(NODES, k, omega=0.9, random_state=s) for s in range(graphs))
        right = np.mean([papers_form().fit(one.graph).n_clusters_ == k for one in planted])
        print(f"  K={k}: {right:.2f} (paper: {published:.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--graphs", type=int, default=20, help="simulated graphs for each K")
    arguments = parser.parse_args()
    for study in (butterfly, coactivation):
        if (folder := arguments.data / study.__name__).is_dir():
            study(folder)
        else:
            print(f"{folder} is absent, and is skipped.")
    accuracy(min(arguments.graphs, 5))
    choice_of_k(arguments.graphs)


if __name__ == "__main__":
    main()
