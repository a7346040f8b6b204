"""Types of every size, and names from another brain: ``python -m benchmarks.hemispheres``."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import quadratic_assignment
from sklearn.metrics import normalized_mutual_info_score

import dblock
from benchmarks.measure import run_dblock, table
from benchmarks.real import DATA, arcs

BUDGET = "--memory", "2GB"


def found_sizes(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The sizes of the types with which some cluster has a Jaccard index above a half."""
    (both := sparse.coo_array((np.ones(len(truth)), (truth, labels + 1)))).sum_duplicates()
    types, clusters = np.bincount(truth)[both.row], np.bincount(labels + 1)[both.col]
    return types[both.data > (types + clusters - both.data) / 2]


def hemisphere(side: str, folder: Path) -> pd.DataFrame:
    """It is stored with shuffled ids that count from 0, which the frame has for its index."""
    matrix, nodes = arcs(DATA / f"flywire_{side}")
    order = np.random.default_rng(len(side)).permutation(len(nodes))
    dblock.import_graph(matrix[order][:, order], folder / f"{side}.zarr")
    nodes = nodes.iloc[order].reset_index(drop=True)
    nodes["type"] = nodes["label"].fillna(nodes["cell_type"])
    nodes["type"].to_csv(folder / f"{side}.csv", index_label="node")
    return nodes


def typing(sides: dict[str, pd.DataFrame], folder: Path) -> Iterator[list[object]]:
    for side, k in ("right", ()), ("left", ()), ("right", ("-k", 2000)), ("right", ("-k", 7000)):
        options = "--method", "types", *k, "-o", folder / "out.csv", *BUDGET
        run = run_dblock("cluster", folder / f"{side}.zarr", *options, quiet=True)
        labels, truth = (
            pd.read_csv(folder / "out.csv")["cluster"],
            pd.factorize(sides[side]["type"])[0],
        )
        pair = truth[truth >= 0], labels[truth >= 0].to_numpy()
        counts = np.histogram(found_sizes(*pair), [2, 11, 101, np.inf])[0]
        size = f"{labels.max() + 1:,}{'' if k else ', chosen'}"
        score = f"{normalized_mutual_info_score(*pair):.3f}"
        yield [
            side,
            size,
            score,
            *(f"{n:,}" for n in counts),
            f"{run.seconds:.0f} s",
            run.gigabytes,
        ]


def naming(sides: dict[str, pd.DataFrame], folder: Path) -> Iterator[list[object]]:
    for known, new in ("right", "left"), ("left", "right"):
        options = "--known", folder / f"{known}.csv", "--known-graph", folder / f"{known}.zarr"
        options += "-o", folder / "named.csv", *BUDGET
        run = run_dblock("classify", folder / f"{new}.zarr", *options, quiet=True)
        named, nodes = pd.read_csv(folder / "named.csv"), sides[new]
        right, is_visual = named["label"] == nodes["type"], nodes["label"].notna()
        is_small = ~is_visual & (nodes["type"].map(nodes["type"].value_counts()) <= 10)
        is_sure = is_small & (named["confidence"] >= named["confidence"][is_small].median())
        shares = (f"{right[some].mean():.3f}" for some in (is_visual, is_small, is_sure))
        yield [f"{known} to {new}", *shares, f"{run.seconds:.0f} s", run.gigabytes]


def worms() -> str:
    edges = pd.read_parquet(DATA / "witvliet" / "edges.parquet")
    classes, graphs = pd.read_csv(DATA / "witvliet" / "nodes.csv.gz", index_col="node")["label"], []
    for seed in 7, 8:
        cells = np.random.default_rng(seed).permutation(classes.index.to_numpy(object))
        weights = edges[edges["graph"] == f"worm{seed}"].pivot_table("weight", "source", "target")
        graphs.append(
            (
                weights.reindex(index=cells, columns=cells).fillna(0).to_numpy(),
                classes[cells].to_numpy(),
            )
        )
    (known, names), (new, truth) = graphs
    ours = dblock.classify(new, pd.Series(names), known_graph=known)["label"].to_numpy()
    theirs = names[quadratic_assignment(new, known, options={"maximize": True}).col_ind]
    scored = pd.notna(truth) & (new + new.T).any(axis=1)
    shares = (np.mean((guess == truth)[scored]) for guess in (ours, theirs))
    return "From worm7 to worm8: {:.3f} right, and by quadratic_assignment {:.3f}".format(*shares)


if __name__ == "__main__":
    print(worms(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        sides = {side: hemisphere(side, Path(name)) for side in ("right", "left")}
        header = "hemisphere", "K", "NMI", "2 to 10", "11 to 100", "over 100", "time", "peak"
        print(table(header, typing(sides, Path(name))), end="\n\n", flush=True)
        header = (
            "names",
            "visual",
            "others in types of up to 10",
            "their surer half",
            "time",
            "peak",
        )
        print(table(header, naming(sides, Path(name))))
