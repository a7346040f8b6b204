"""The figures of Cucuringu, Dong and Zhang's paper on directed block models, beside dblock's.

python pipelines/hermitian.py DATA_FOLDER

The folder holds email_core12, email_core23 and polblogs, each a folder with edges.csv and
nodes.csv. A set that is absent is skipped. Each cell is the ARI of the spectral relaxation, then
that of the SDP.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import dblock

Labelled = tuple[dblock.Graph, np.ndarray]

# Tables 1 and 3.
PUBLISHED = {
    "email_core12": "0.631, 0.957",
    "email_core23": "0.578, 0.978",
    "polblogs": "0.014, 0.105",
}
REPEATS = 5


def largest_component(folder: Path) -> Labelled:
    graph = dblock.as_graph(folder / "edges.csv").largest_component()
    nodes = pd.read_csv(folder / "nodes.csv", dtype={"node": str}).set_index("node")
    return graph, nodes["label"][graph.node_ids.cast("string").to_pylist()].to_numpy()


def simulated(k: int, p: float, q: float, eta: float, cycle: bool = False) -> list[Labelled]:
    """Graphs of 2,000 nodes in equal blocks, as in section 5.2."""
    degree, options = 1000 * (p + (k - 1) * q) / k, {"ratio": p / q, "eta": eta, "cycle": cycle}
    made = (
        dblock.simulate.dsbm(2000, k, degree, random_state=seed, **options)
        for seed in range(REPEATS)
    )
    return [(simulation.graph, simulation.labels) for simulation in made]


def scores(graphs: list[Labelled], k: int = 2) -> list[str]:
    """The mean ARI, unrefined and by default. With more than two clusters there is one solver."""
    cells: dict[bool, list[str]] = {False: [], True: []}
    for refine, solver in product(cells, ["spectral", "sdp"] if k == 2 else ["sdp"]):
        model = dblock.HermitianMLE(k, solver=solver, refine=refine)
        found = [adjusted_rand_score(truth, model.fit_predict(graph)) for graph, truth in graphs]
        cells[refine].append(f"{np.mean(found):.3f}")
    return [", ".join(cell) for cell in cells.values()]


def rows(data: Path) -> Iterator[list[str]]:
    for name, published in PUBLISHED.items():
        present = (data / name).is_dir()
        ours = scores([largest_component(data / name)]) if present else ["no such folder"] * 2
        yield [name, published, *ours]
    for p, q, eta in (0.01, 0.01, 0.1), (0.01, 0.005, 0.2):
        yield [f"p={p}, q={q}, η={eta}", "a plot", *scores(simulated(2, p, q, eta))]
    for shape in "cycle", "path":
        graphs = simulated(4, 0.02, 0.02, 0.1, cycle=shape == "cycle")
        yield [f"a {shape} of four, p=q=0.02, η=0.1", "not in the paper", *scores(graphs, 4)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    if not (data := parser.parse_args().data).is_dir():
        parser.error(f"{data} is not a folder.")
    warnings.filterwarnings("ignore", "No edge has a reverse")  # as in the paper's model
    print("| graph | paper | unrefined | default |\n| --- | --- | --- | --- |")
    for row in rows(data):
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
