"""Cohorts: ``python -m benchmarks.cohort [peer] [tests] [scale]``.

``peer`` is beside graspologic's MultipleASE, which `make bench` installs. ``tests`` shuffles groups
and plants differences. ``scale`` fits scans of 200,000 voxels.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import dblock
from benchmarks.measure import run_dblock, run_python, table
from benchmarks.real import DATA
from benchmarks.stores import simulated
from tests.cohorts import block_chances, sampled

COHORTS, ROUNDS, RUNS = ("mice", "hnu1"), 3, 200
NODES, K, DEGREE, BUDGET = 200_000, 50, 100, "2GB"

# It runs in the peer's own environment too, so it imports nothing of the benchmarks.
CONTEND = """
import json, sys, time
import numpy as np
from scipy.spatial.distance import pdist, squareform

def dblock(graphs):
    import dblock
    return dblock.JointSpectral().fit(graphs).distances_

def graspologic(graphs, **options):
    from graspologic.embed import MultipleASE
    scores = MultipleASE(**options).fit(graphs).scores_
    return squareform(pdist(scores.reshape(len(scores), -1)))

def graspologic_42(graphs):
    return graspologic(graphs, n_components=42)

fit, graphs = globals()[sys.argv[1]], np.load(sys.argv[2])
fit(graphs[:3])
began = time.perf_counter()
distances = fit(graphs) + np.diag([np.inf] * len(graphs))
print(json.dumps({"seconds": time.perf_counter() - began, "nearest": distances.argmin(1).tolist()}))
"""
CONTENDERS = {
    "dblock": "dblock `JointSpectral`",
    "graspologic": "graspologic `MultipleASE`",
    "graspologic_42": "the same, with 42 components",
}


def real_cohort(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The dense matrices, and each graph's label."""
    edges, graphs, nodes = (
        pd.read_csv(DATA / name / file) for file in ("edges.csv.gz", "graphs.csv", "nodes.csv")
    )
    stack = np.zeros((len(graphs), len(nodes), len(nodes)))
    ends = (pd.Index(nodes["node"]).get_indexer(edges[end]) for end in ("source", "target"))
    stack[pd.Index(graphs["graph"]).get_indexer(edges["graph"]), *ends] = edges["weight"]
    return np.maximum(stack, stack.swapaxes(1, 2)), graphs["label"].to_numpy()


def peer() -> str:
    pythons = {"dblock": sys.executable}
    theirs, cells = str(Path(sys.prefix, "peers/graspologic/bin/python")), {}
    for name in COHORTS:
        stack, labels = real_cohort(name)
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := f"{folder}/graphs.npy", stack)
            rounds = [
                {
                    own: run_python(
                        "-c", CONTEND, own, file, python=pythons.get(own, theirs), quiet=True
                    ).facts
                    for own in CONTENDERS
                }
                for _ in range(ROUNDS)
            ]
        for own, title in CONTENDERS.items():
            right = np.mean([labels[run[own]["nearest"]] == labels for run in rounds])
            time = np.median([run[own]["seconds"] for run in rounds])
            ratio = np.median([run[own]["seconds"] / run["dblock"]["seconds"] for run in rounds])
            cells.setdefault(title, []).extend([f"{right:.3f}", f"{time:.1f} s", f"{ratio:.1f}"])
    header = [own for name in COHORTS for own in (f"`{name}`: right", "time", "over dblock's")]
    return table(["", *header], [[title, *own] for title, own in cells.items()])


def tests() -> str:
    rng, blocks, halves = np.random.default_rng(0), np.arange(300) % 5, ["a", "b"] * 10
    (mice, _), (scans, people) = map(real_cohort, COHORTS)
    control, subjects = block_chances(blocks, 0.3, 0.05), pd.factorize(people)[0]

    def by_subject() -> pd.DataFrame:
        groups = rng.permutation(["a", "b"] * 15)[subjects]
        return pd.DataFrame({"graph": range(len(scans)), "group": groups, "subject": people})

    def found(graphs: object, groups: object) -> pd.DataFrame:
        model = dblock.JointSpectral(5, random_state=rng)
        return model.fit(graphs, groups=groups).differences_

    nothing = {
        "simulated, no difference": lambda: found([sampled(control, rng) for _ in halves], halves),
        "`mice`, shuffled": lambda: found(mice, rng.permutation(["a", "b"] * 16)),
        "`hnu1`, subjects shuffled": lambda: found(scans, by_subject()),
    }
    rows = [
        [title, RUNS, f"{np.mean([len(run()) > 0 for _ in range(RUNS)]):.1%}", "", ""]
        for title, run in nothing.items()
    ]

    # One pair of blocks is linked a fifth more, or six nodes give a third of their edges away.
    ends, strays = np.isin(blocks, [0, 1]), np.arange(300) < 6
    denser = control * (1 + 0.2 * np.outer(ends, ends) * (blocks[:, None] != blocks))
    torn = (2 * control + block_chances(np.where(strays, (blocks + 1) % 5, blocks), 0.3, 0.05)) / 3
    for kind, case, count in ("pair", denser, 1), ("node", torn, 6):
        runs = [
            found([sampled(case if own == "b" else control, rng) for own in halves], halves)
            for _ in range(RUNS // 4)
        ]
        runs = [own[own["kind"] == kind] for own in runs]
        is_true = "node < 6" if kind == "node" else "cluster == 0 and other_cluster == 1"
        true, every = np.array([(len(own.query(is_true)), len(own)) for own in runs]).T
        shares = (
            np.mean(every > 0),
            true.mean() / count,
            np.mean((every - true) / np.maximum(every, 1)),
        )
        rows.append(
            [
                f"simulated, {count} planted {kind}{'s' * (count > 1)}",
                len(runs),
                *(f"{s:.1%}" for s in shares),
            ]
        )
    return table(
        ["cohort", "runs", "find any", "of the planted, found", "of those found, false"], rows
    )


def scale() -> str:
    scans = [simulated("spatial", NODES, K, DEGREE, "--subject", 0, "--seed", s) for s in range(20)]
    rows = []
    for count, budget in (5, BUDGET), (20, BUDGET), (20, "1GB"):
        with tempfile.TemporaryDirectory() as folder:
            stores, labels = [own.store for own in scans[:count]], Path(folder, "labels.csv")
            run = run_dblock(
                "cohort", *stores, "-k", K, "--memory", budget, "-o", labels, "--json", "-q"
            )
            ari = f"{scans[0].ari(labels):.3f}"
        rows.append(
            [count, budget, run.gigabytes, run.facts["passes"], f"{run.seconds:.0f} s", ari]
        )
    return table(["scans", "budget", "peak", "passes", "time", "ARI"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dblock.errors.DblockWarning)
    for piece in sys.argv[1:] or ["peer", "tests", "scale"]:
        print({"peer": peer, "tests": tests, "scale": scale}[piece](), end="\n\n", flush=True)
