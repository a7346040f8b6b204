"""Section 4 of Binkiewicz, Vogelstein and Rohe, on covariate-assisted clustering, and Cora.

    python pipelines/casc.py DATA_FOLDER [--graphs 5]

The folder holds cora/ (edges.csv, features.mtx, and nodes.csv with each paper's topic as its
label). The simulations need no data. The paper gives its results as plots, so what it reads from
them is printed below ours.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, confusion_matrix

import dblock

# With 1,500 nodes in 3 blocks, these are p = 0.03 and q = 0.015.
SETTINGS = {
    "assortative": {"degree": 30, "ratio": 2},
    "non-assortative": {"degree": 37.5, "ratio": 0.5},
    "noise": {"degree": 30, "ratio": 2, "m1": 0.5, "m2": 0.5},
    "one-hot, 70% right": {"degree": 30, "ratio": 2, "m1": 1, "m2": 0, "agreement": 0.7},
}
AS_WRITTEN = {"tuning": "wcss", "scale_covariates": False, "normalize_rows": False}
CONTENDERS = {
    "default": {},
    "paper's assortative form": {"form": "assortative", **AS_WRITTEN},
    "paper's squared form": {"form": "squared", **AS_WRITTEN},
    "paper's CCA": {"form": "cca", **AS_WRITTEN},
    "graph alone, L": {"form": "assortative", "h": 0},
    "graph alone, LL": {"form": "squared", "h": 0},
}


def share_misplaced(planted: dblock.simulate.Simulation, options: dict) -> float:
    labels = dblock.CovariateAssisted(3, **options).fit_predict(planted.graph)
    counts = confusion_matrix(planted.labels, labels)
    return 1 - counts[linear_sum_assignment(-counts)].sum() / counts.sum()


def simulations(graphs: int) -> None:
    shares = {}
    for setting, model in SETTINGS.items():
        samples = [dblock.simulate.ncsbm(1500, 3, **model, random_state=s) for s in range(graphs)]
        shares[setting] = {
            name: np.mean([share_misplaced(planted, options) for planted in samples])
            for name, options in CONTENDERS.items()
        }
    print(f"Share of nodes misplaced, mean of {graphs} graphs")
    print(pd.DataFrame(shares).round(3).to_string())
    print("The paper: the assortative form is best on assortative graphs, and worse than the graph")
    print("alone on the others, where the squared form is best. CCA trails the best in both.")


def cora(folder: Path) -> None:
    graph = dblock.as_graph(folder / "edges.csv")
    topics = pd.read_csv(folder / "nodes.csv", index_col="node")["label"].sort_index()
    print("\nCora with its words, all nodes: AMI with the 7 topics (not in the paper)")
    for name, options in CONTENDERS.items():
        model = dblock.CovariateAssisted(7, **options).fit(
            graph, covariates=folder / "features.mtx"
        )
        score = adjusted_mutual_info_score(topics, model.labels_)
        print(f"  {name:25} {score:.3f} in {model.n_passes_} passes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--graphs", type=int, default=5)
    given = parser.parse_args()
    simulations(given.graphs)
    if (given.data / "cora").exists():
        cora(given.data / "cora")
    else:
        print(f"{given.data / 'cora'} is absent, and is skipped.")
