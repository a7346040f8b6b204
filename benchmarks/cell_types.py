"""Cell types, and labels from a few: ``python -m benchmarks.cell_types [--ntac] [--large]``.

Times are CPU seconds. NTAC needs ``make .venv/peers/ntac``, and takes a quarter of an hour or more.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

import dblock
from benchmarks.measure import run_dblock, run_python, table
from benchmarks.real import DATA, Labelled, directed, largest_component, undirected
from benchmarks.stores import FOLDER, Simulated

SEEDS = 3
COMMUNITIES = "polblogs email_eu_core cora citeseer pubmed amazon_photo coauthor_cs facebook_pages"
Found = tuple[np.ndarray, np.ndarray | None, float]


def matched(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Which nodes are right under the best one-to-one matching of clusters with types."""
    counts = sparse.coo_array((np.ones(len(truth)), (labels + 1, truth))).toarray()
    clusters, types = linear_sum_assignment(counts, maximize=True)
    names = np.full(len(counts), -1)
    names[clusters] = types
    return names[labels + 1] == truth


def sure_errors(right: np.ndarray, confidence: np.ndarray | None) -> float:
    """Errors among the most confident half, over those among all."""
    if confidence is None:
        return np.nan
    return np.mean(~right[np.argsort(-confidence)[: len(right) // 2]]) / np.mean(~right)


def some_known(truth: np.ndarray, share: float, seed: int) -> np.ndarray:
    """That share of each type, and at least one; the others are -1."""
    shuffled = pd.Series(truth).sample(frac=1, random_state=seed)
    by_type = shuffled.groupby(shuffled)
    kept = by_type.cumcount() < (share * by_type.transform("size")).round().clip(1)
    return shuffled.where(kept, -1).sort_index().to_numpy()


def types(matrix: sparse.csr_matrix, k: int | None, seed: int) -> Found:
    began, model = time.process_time(), dblock.ConnectivityTypes(k, random_state=seed).fit(matrix)
    return model.labels_, model.confidence_, time.process_time() - began


def classify(matrix: sparse.csr_matrix, known: np.ndarray, seed: int) -> Found:
    began = time.process_time()
    frame = dblock.classify(matrix, pd.Series(known)[known >= 0], random_state=seed)
    labels = frame["label"].fillna(-1).to_numpy(int)
    return labels, frame["confidence"].to_numpy(), time.process_time() - began


def diffusion(matrix: sparse.csr_matrix, known: np.ndarray, seed: int) -> Found:
    from sknetwork.classification import DiffusionClassifier

    began, labels = time.process_time(), DiffusionClassifier().fit_predict(matrix, known)
    return labels, None, time.process_time() - began


def ntac(matrix: sparse.csr_matrix, given: int | np.ndarray, seed: int) -> Found:
    with tempfile.TemporaryDirectory() as folder:
        graph, known, labels = (Path(folder, name) for name in ("a.npz", "known.npy", "out.npy"))
        sparse.save_npz(graph, matrix)
        np.save(known, given)
        python = str(Path(sys.prefix, "peers", "ntac", "bin", "python"))
        arguments = graph, known if np.ndim(given) else given, labels
        run = run_python("-m", "benchmarks.ntac_peer", *arguments, python=python)
        return np.load(labels), None, run.facts["seconds"]


def typing_row(name: str, graph: Labelled, k: int | None, method: Callable) -> list[object]:
    (matrix, truth), scores = graph, []
    for seed in range(1 if method is ntac else SEEDS):
        labels, confidence, seconds = method(matrix, k, seed)
        count, pair = labels.max() + 1, (truth[truth >= 0], labels[truth >= 0])
        right, sure = matched(*pair), None if confidence is None else confidence[truth >= 0]
        agreements = normalized_mutual_info_score(*pair), adjusted_mutual_info_score(*pair)
        scores.append([count, *agreements, right.mean(), sure_errors(right, sure), seconds])
    count, *shares, seconds = np.mean(scores, axis=0)
    size = k or f"{count:.0f}, chosen"
    return [name, size, *(f"{share:.3f}" for share in shares), f"{seconds:.1f} s"]


def typing(optic: Labelled, with_ntac: bool) -> Iterator[list[object]]:
    entries, rng = optic[0].tocoo(), np.random.default_rng(0)
    dropped, thinned = entries.copy(), entries.copy()
    dropped.data *= rng.random(entries.nnz) > 0.2
    thinned.data = rng.binomial(entries.data.astype(int), 0.7)
    thinned.data *= thinned.data >= 5  # The graph keeps pairs with five synapses or more.
    yield typing_row("optic lobe", optic, 100, types)
    if with_ntac:
        yield typing_row("the same, by NTAC", optic, 100, ntac)
    yield typing_row("optic lobe", optic, None, types)
    for name, fewer in (
        ("less a fifth of its edges", dropped),
        ("less 30% of its synapses", thinned),
    ):
        fewer.eliminate_zeros()
        yield typing_row(name, largest_component(fewer, optic[1]), 100, types)
    for name, k in ("larva_brain", 17), ("mushroom_body/left", 4), ("mushroom_body/right", 4):
        yield typing_row(f"`{name}`", directed(DATA / name), k, types)


def classifying_row(
    name: str, graph: Labelled, share: float, peer: Callable | None
) -> list[object]:
    (matrix, truth), cells = graph, []
    for method in filter(None, (classify, peer)):
        scores = []
        for seed in range(1 if method is ntac else SEEDS):
            known = some_known(truth, share, seed)
            labels, confidence, seconds = method(matrix, known, seed)
            right = (labels == truth)[rest := (known < 0) & (truth >= 0)]
            sure = None if confidence is None else confidence[rest]
            scores.append([right.mean(), seconds, sure_errors(right, sure)])
        accuracy, seconds, errors = np.mean(scores, axis=0)
        cells += [f"{accuracy:.3f}, {seconds:.1f} s", *([f"{errors:.2f}"] * (method is classify))]
    return [name, f"{share:.0%}", *cells]


def planted_types(n: int, k: int, degree: int) -> Simulated:
    """Each type sends nine tenths of its edges to five others, and the rest anywhere."""
    made = Simulated(FOLDER / f"types-{n}-{k}.zarr", FOLDER / f"types-{n}-{k}.csv")
    if not made.truth.exists():
        rng = np.random.default_rng(0)
        sources, partners = rng.integers(n, size=n * degree), rng.integers(k, size=(k, 5))
        targets = rng.integers(n, size=len(sources))  # Node i is of the type i mod k.
        aimed = targets - targets % k + partners[sources % k, rng.integers(5, size=len(sources))]
        targets = np.where(rng.random(len(sources)) < 0.9, aimed, targets)
        matrix = sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), (n, n))
        FOLDER.mkdir(parents=True, exist_ok=True)
        dblock.import_graph(matrix, made.store, overwrite=True)
        pd.DataFrame({"node": range(n), "cluster": np.arange(n) % k}).to_csv(
            made.truth, index=False
        )
    return made


def large() -> Iterator[list[object]]:
    planted = planted_types(1_000_000, 200, 20)
    with tempfile.TemporaryDirectory() as folder:
        labels, options = Path(folder, "labels.csv"), ("--method", "types", "--memory", "2GB", "-q")
        edges = next((DATA / "flywire_right").glob("edges.csv*"))
        run = run_dblock("cluster", edges, "-k", 2000, *options, "-o", labels)
        yield ["`flywire_right`", 2000, run.gigabytes, f"{run.seconds:.0f} s", ""]
        run = run_dblock("cluster", planted.store, "-k", 200, *options, "-o", labels)
        ari = f"{planted.ari(labels):.3f}"
        yield ["a million nodes of out-degree 20", 200, run.gigabytes, f"{run.seconds:.0f} s", ari]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ntac", action="store_true")
    parser.add_argument("--large", action="store_true", help="only the runs within 2 GB")
    options = parser.parse_args()
    if options.large:
        print(table(["graph", "K", "peak", "time", "ARI"], large()))
        return
    optic, larva = (
        directed(DATA / "flywire_right", only_labelled=True),
        directed(DATA / "larva_brain"),
    )
    for matrix, truth in larva, undirected(DATA / "cora"):  # Nobody is timed on compiling.
        types(matrix, 4, 0), classify(matrix, some_known(truth, 0.05, 0), 0)
    header = "graph", "K", "NMI", "AMI", "matched", "sure errors", "time"
    print(table(header, typing(optic, options.ntac)), end="\n\n")
    rows = [classifying_row("optic lobe", optic, 0.02, ntac if options.ntac else None)]
    for name in COMMUNITIES.split():
        rows.append(classifying_row(f"`{name}`", undirected(DATA / name), 0.05, diffusion))
    print(table(["graph", "known", "dblock", "sure errors", "peer"], rows))


if __name__ == "__main__":
    main()
