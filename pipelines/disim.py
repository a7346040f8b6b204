"""The figures of Rohe, Qin and Yu's DI-SIM paper, beside dblock's.

python pipelines/disim.py DATA_FOLDER

The folder holds polblogs, enron, celegans_male and classic3, each a folder with edges.csv (or
edges.csv.gz) and nodes.csv. A set that is absent is skipped.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

import dblock

Figures = Iterator[tuple[str, str, str]]


def edges(folder: Path) -> Path:
    return next(folder.glob("edges.csv*"))


def with_nodes(model: dblock.DiSim, folder: Path) -> pd.DataFrame:
    nodes = pd.read_csv(folder / "nodes.csv", dtype={"node": str}).set_index("node")
    return model.to_frame().astype({"node": str}).join(nodes, on="node", rsuffix="_published")


def polblogs(folder: Path) -> Figures:
    graph = dblock.as_graph(edges(folder)).largest_component()
    blogs = with_nodes(dblock.DiSim(2, stacked=True).fit(graph), folder)
    blogs = blogs[np.minimum(graph.out_degrees, graph.in_degrees) >= 3]
    movers = blogs[blogs["send_cluster"] != blogs["receive_cluster"]]
    agree = f"{len(blogs) - len(movers)} of {len(blogs)}"
    yield "blogs with 3 links each way whose clusters agree", "543 of 549", agree
    published = "chepooka, clarified.blogspot, politics.feedster, polstate, quando, shininglight"
    names = sorted(url.rpartition(".")[0] for url in movers["url"])
    yield "the movers", published, ", ".join(names)


def enron(folder: Path) -> Figures:
    graph = dblock.as_graph(edges(folder))
    for k in 2, 5:
        top = dblock.DiSim(k).fit(graph).to_frame().nlargest(2, "movement")
        found = f"node {top['node'].iloc[0]}: " + "{:.3f}, next {:.3f}".format(*top["movement"])
        yield f"largest movement, K={k}", "one outlier", found


def celegans_male(folder: Path) -> Figures:
    graph = dblock.as_graph(edges(folder)).with_weights("log")
    cells = dblock.DiSim(7, stacked=True).fit(graph).to_frame().set_index("node")
    cells = cells[(cells["send_cluster"] >= 0) & (cells["receive_cluster"] >= 0)]
    ranks = cells["movement"].rank(ascending=False)[["PVV", "PVX", "PVZ", "PVY"]]
    found = ", ".join(f"{rank:.0f}" for rank in ranks) + f" of {len(cells)}"
    yield "movement ranks of PVV, PVX, PVZ, PVY", "all large", found


def classic3(folder: Path) -> Figures:
    graph = dblock.as_graph(edges(folder), bipartite=True)
    abstracts = with_nodes(dblock.DiSim(3).fit(graph), folder).query("side == 'row'")
    found = adjusted_rand_score(abstracts["label"], abstracts["cluster"])
    yield "ARI of the abstracts", "not in the paper", f"{found:.3f}"


def simulation(degree: int = 8, repeats: int = 10) -> Figures:
    """Appendix A's first: five blocks of 400 a side, p = 5r, with degree correction."""
    rng, blocks = np.random.default_rng(0), np.arange(2000) % 5
    misplaced: dict[int | None, list[float]] = {0: [], None: []}
    for _ in range(repeats):
        propensities = np.sqrt(rng.exponential(size=2000) + 0.169)
        chances = (1 + 5 * (blocks[:, None] == rng.permutation(blocks))) * degree / 4000
        chances *= np.outer(propensities, propensities)
        graph = dblock.as_graph(sparse.csr_array(rng.random(chances.shape) < chances))
        for tau, shares in misplaced.items():
            found = dblock.DiSim(5, tau=tau).fit(graph).row_labels_
            counts = contingency_matrix(blocks[found >= 0], found[found >= 0])
            shares.append(1 - counts[linear_sum_assignment(counts, maximize=True)].sum() / 2000)
    ours = f"{np.mean(misplaced[0]):.3f} at τ=0, {np.mean(misplaced[None]):.3f} by default"
    yield f"share misplaced at degree {degree}", "τ helps", ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    if not (data := parser.parse_args().data).is_dir():
        parser.error(f"{data} is not a folder.")
    print("| data | figure | paper | dblock |\n| --- | --- | --- | --- |")
    for study in polblogs, enron, celegans_male, classic3:
        folder = data / study.__name__
        for row in study(folder) if folder.is_dir() else [("skipped: no such folder", "", "")]:
            print("|", " | ".join((study.__name__, *row)), "|")
    for row in simulation():
        print("|", " | ".join(("simulated", *row)), "|")


if __name__ == "__main__":
    main()
