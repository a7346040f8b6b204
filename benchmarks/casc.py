"""Covariates beside the default without them: ``python -m benchmarks.casc [CASE ...]``.

``words`` scores the real graphs that have word features, and ``atlas`` small simulated brains. The
others time the whole command, on stores that they simulate in the folder that DBLOCK_STORES names.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, sparse
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import dblock
from benchmarks.measure import run_dblock, table
from benchmarks.real import DATA, arcs
from benchmarks.stores import Simulated, simulated

SEEDS = range(3)
Rows = Iterator[list[object]]


def words() -> Rows:
    """All nodes of A + Aᵀ. Shuffled rows make the words pure noise."""
    yield ["NMI", "K", "graph alone", "with words", "worst seed", "with shuffled words"]
    for name in "amazon_photo", "coauthor_cs", "cora":
        matrix, nodes = arcs(DATA / name)
        graph, truth = dblock.as_graph((matrix + matrix.T) > 0), nodes["label"]
        file = next((DATA / name).glob("features.*"))
        x = sparse.csr_array(sparse.load_npz(file) if file.suffix == ".npz" else io.mmread(file))
        inputs = None, x, x[np.random.default_rng(0).permutation(len(truth))]
        for k in truth.nunique(), None:
            models = [dblock.AutoSpectral(k, random_state=seed) for seed in SEEDS]
            found = [[m.fit_predict(graph, covariates=own) for m in models] for own in inputs]
            alone, helped, noise = (
                [normalized_mutual_info_score(truth, labels) for labels in own] for own in found
            )
            scores = np.mean(alone), np.mean(helped), min(helped), np.mean(noise)
            yield [f"`{name}`", k or "chosen", *(f"{score:.3f}" for score in scores)]


def atlas() -> Rows:
    yield ["ARI at degree", "graph alone", "with the atlas", "with coordinates"]
    options = {}, {"covariate_columns": "atlas", "categorical": "atlas"}
    for degree in 5, 10, 20, 40, 100:
        brain = dblock.simulate.spatial(10_000, 20, degree)
        models = (dblock.AutoSpectral(20, **o) for o in (*options, {"covariate_columns": "x,y,z"}))
        scores = (adjusted_rand_score(brain.labels, m.fit_predict(brain.graph)) for m in models)
        yield [degree, *(f"{score:.3f}" for score in scores)]


def million() -> Rows:
    """A million nodes of degree 20 in 20 blocks, each with 20 of 500 words, in 2 GB."""
    graph = simulated("dcsbm", 1_000_000, 20, 20)
    truth = pd.read_csv(graph.truth, index_col="node")["cluster"].sort_index().to_numpy()
    rng, shape = np.random.default_rng(0), (len(truth), 20)
    own = 25 * truth[:, None] + rng.integers(25, size=shape)
    columns = np.where(rng.random(shape) < 0.2, own, rng.integers(500, size=shape)).ravel()
    x = sparse.csr_array((np.ones(columns.size, "f4"), columns, np.arange(len(truth) + 1) * 20))
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(f"{folder}/x.npz", x)
        yield from _runs(graph, 20, "2GB", {"words": ("--covariates", f"{folder}/x.npz")})


def wide() -> Rows:
    """A shuffled table of 120,000 × 300 numbers, in 0.8 GB."""
    graph, rng = simulated("dcsbm", 120_000, 10, 20), np.random.default_rng(0)
    truth = pd.read_csv(graph.truth).sample(frac=1, random_state=0)
    values = rng.normal(rng.normal(0, 0.2, (10, 300))[truth["cluster"]]).round(4)
    frame = pd.DataFrame(values, truth["node"]).add_prefix("x").reset_index()
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(f"{folder}/x.parquet")
        frame.to_csv(f"{folder}/x.csv", index=False)
        cases = {kind: ("--covariates", f"{folder}/x.{kind}") for kind in ("parquet", "csv")}
        yield from _runs(graph, 10, "800MB", cases)


def brain() -> Rows:
    """200,000 voxels of degree 100 in 50 regions, in 2 GB."""
    cases = {
        "coordinates": ("--covariate-columns", "x,y,z"),
        "atlas": ("--covariate-columns", "atlas", "--categorical", "atlas"),
    }
    yield from _runs(simulated("spatial", 200_000, 50, 100), 50, "2GB", cases)


def _runs(graph: Simulated, k: int, memory: str, cases: dict[str, tuple[str, ...]]) -> Rows:
    yield ["covariates", "peak", "passes", "time", "ratio", "ARI"]
    first = None
    for name, options in ({"none": ()} | cases).items():
        with tempfile.TemporaryDirectory() as folder:
            labels = Path(folder) / "labels.csv"
            common = "-k", k, "--memory", memory, "--json", "-o", labels
            run = run_dblock("cluster", graph.store, *common, *options)
            ari, first = graph.ari(labels), first or run.seconds
        timing = f"{run.seconds:.0f} s", f"{run.seconds / first:.1f}"
        yield [name, run.gigabytes, run.facts["passes"], *timing, f"{ari:.3f}"]


CASES: dict[str, Callable[[], Rows]] = {f.__name__: f for f in (words, atlas, million, wide, brain)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"among {', '.join(CASES)}; by default all")
    for case in parser.parse_args().cases or CASES:
        header, *rows = CASES[case]()
        print(table(list(map(str, header)), rows), end="\n\n", flush=True)
