"""Whether `confidence` and `stability` foretell which nodes keep their cluster under a new seed.

    python -m benchmarks.trust [--method auto] [--refits 10] [GRAPH_FOLDER ...]

A node stays if the best one-to-one matching of the two seeds' clusters keeps it in its own.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import roc_auc_score

import dblock
from benchmarks import real
from dblock.cli.methods import ESTIMATORS

TUNING = (
    *("email_eu_core", "cora", "butterfly", "pubmed"),
    *("amazon_photo", "cornell5", "zeisel", "coactivation"),
)
HELD_OUT = (
    *("larva_brain", "flywire_right", "human_fmri", "celegans_male", "mouse/dba2_54776"),
    *("polblogs", "citeseer", "coauthor_cs", "facebook_pages"),
)
DIRECTED = {"email_eu_core", "cora", "larva_brain", "flywire_right", "celegans_male"}
DIRECTED |= {"polblogs", "citeseer"}
SEEDS, MOST_K, USUAL_K = 4, 42, 6


def stays(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For the nodes that the first labels place."""
    shared = sparse.coo_array((np.ones(len(first)), (first + 1, second + 1))).toarray()[1:, 1:]
    matches = np.full(len(shared), -2)
    np.put(matches, *linear_sum_assignment(shared, maximize=True))
    return (matches[first] == second)[first >= 0]


def timed(model, graph):
    began = time.process_time()
    return model.fit(graph), time.process_time() - began


def scores(kind, graph, k: int | None, refits: int) -> dict[str, float]:
    kind(k).fit(graph)  # The first fit loads the kernels.
    fits, seconds = zip(*(timed(kind(k, random_state=s), graph) for s in range(SEEDS)), strict=True)
    pairs = [(a, stays(a.labels_, b.labels_)) for a in fits for b in fits if a is not b]
    areas = [roc_auc_score(s, a.confidence_[a.labels_ >= 0]) for a, s in pairs if not s.all()]
    row = {
        "nodes that move": 1 - np.mean([kept.mean() for _, kept in pairs]),
        "AUC": np.mean(areas) if areas else np.nan,
        "confidence over 0.99": np.mean(fits[0].confidence_ > 0.99),
    }
    if refits:
        model, total = timed(kind(k, stability=refits), graph)
        stable = model.stability_[model.labels_ >= 0] >= 0.9
        kept = [stays(model.labels_, other.labels_)[stable] for other in fits[1:]]
        row["stable nodes"] = stable.mean()
        row["of those, stay"] = np.mean(kept) if stable.any() else np.nan
        row["refits, in fits"] = (total - seconds[0]) / np.mean(seconds)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=[*TUNING, *HELD_OUT])
    parser.add_argument("--method", default="auto", choices=ESTIMATORS)
    parser.add_argument("--refits", type=int, default=10)
    given = parser.parse_args()
    warnings.simplefilter("ignore", dblock.errors.DblockWarning)

    kind, rows = getattr(dblock, ESTIMATORS[given.method]), {}
    for name in given.graphs:
        folder = real.DATA / name
        edges, nodes = next(folder.glob("edges.csv*")), folder / "nodes.csv"
        graph = dblock.as_graph(edges, nodes=nodes, directed=name in DIRECTED)
        labels = graph.nodes.to_pandas().get("label")
        k = USUAL_K if labels is None else min(labels.nunique(), MOST_K)
        for told in None, k:
            key = "told K" if told else "not told", "tuning" if name in TUNING else "held out", name
            rows[key] = scores(kind, graph, told, given.refits)
    table = pd.DataFrame(rows).T.sort_index(level=[0, 1], sort_remaining=False)
    print(table.round(3).to_string(), table.groupby(level=[0, 1]).mean().round(3), sep="\n\n")


if __name__ == "__main__":
    main()
