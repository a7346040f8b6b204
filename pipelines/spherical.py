"""Table 1a of Sanna Passino, Heard and Rubin-Delanchy, on spherical mixtures, and political blogs.

    python pipelines/spherical.py DATA_FOLDER [--graphs 40]

The folder holds polblogs/ (edges.csv, and nodes.csv with each blog's leaning as its label). The
simulations need no data.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import dblock

NODES = 1000
PAPER = {2: (0.972, 0.624, 0.764), 3: (0.748, 0.296, 0.858)}  # of 250 graphs
CONTENDERS = {
    "as written": {"robust": False, "n_components": 10, "max_clusters": 6},
    "default": {},
}


def draw(k: int, seed: int) -> dblock.simulate.Simulation:
    """Equal blocks, with uniform probabilities between them and Beta(2, 1) propensities."""
    rng = np.random.default_rng([k, seed])
    upper = np.triu(rng.random((k, k)))
    model = {"block_matrix": upper + np.triu(upper, 1).T, "propensities": rng.beta(2, 1, NODES)}
    return dblock.simulate.dcsbm(NODES, k, None, **model, random_state=seed)


def scores(planted: dblock.simulate.Simulation, k: int, options: dict) -> list[float]:
    model = dblock.SphericalMixture(**options).fit(planted.graph)
    ari = adjusted_rand_score(planted.labels, model.labels_)
    return [model.n_angles_ == k - 1, model.n_clusters_ == k, ari]


def table_1a(graphs: int) -> None:
    rows = {}
    for k, printed in PAPER.items():
        samples = [draw(k, seed) for seed in range(graphs)]
        rows[f"K={k}", "paper"] = printed
        for name, options in CONTENDERS.items():
            rows[f"K={k}", name] = np.mean([scores(own, k, options) for own in samples], axis=0)
    print(f"Table 1a, {graphs} graphs each")
    print(pd.DataFrame(rows, ["right d", "right K", "mean ARI"]).T.round(3).to_string())


def polblogs(folder: Path) -> None:
    graph = dblock.as_graph(folder / "edges.csv").largest_component()
    found = dblock.SphericalMixture(2).fit(graph).to_frame()
    leanings = pd.read_csv(folder / "nodes.csv", index_col="node")["label"]
    ari = adjusted_rand_score(leanings.loc[found["node"].astype(int)], found["cluster"])
    print(f"\nPolitical blogs, largest component, K=2: ARI {ari:.3f} (not in the paper)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--graphs", type=int, default=40)
    given = parser.parse_args()
    table_1a(given.graphs)
    if (given.data / "polblogs").exists():
        polblogs(given.data / "polblogs")
    else:
        print(f"{given.data / 'polblogs'} is absent, and is skipped.")
