"""Cohorts: ``python -m benchmarks.cohort [peer] [nulls] [power] [adjusted] [scale]``.

``peer`` is beside graspologic's MultipleASE, which `make bench` installs. ``nulls`` compares groups
that do not differ, and ``power`` plants differences. ``scale`` fits scans of 200,000 voxels.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dblock
from benchmarks.measure import run_dblock, run_python, table
from benchmarks.real import DATA
from benchmarks.stores import simulated
from tests.cohorts import block_chances, sampled

COHORTS, ROUNDS, RUNS = ("mice", "hnu1"), 3, 200
NODES, K, DEGREE, BUDGET = 200_000, 50, 100, "2GB"
BLOCKS = np.arange(300) % 5
CONTROL = block_chances(BLOCKS, 0.3, 0.05)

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


@dataclass(frozen=True)
class Design:
    """The subjects of a simulated study. A patient has one scan."""

    controls: int
    patients: int
    control_scans: int = 1
    patient_edges: float = 1
    """The share of their edges that the patients' graphs keep."""

    def differences(self, patient: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        """What is found in one study. ``patient`` has the chances of a patient's edges."""
        subjects = [*range(self.controls)] * self.control_scans
        graphs = [sampled(CONTROL, rng) for _ in subjects]
        graphs += [sampled(self.patient_edges * patient, rng) for _ in range(self.patients)]
        subjects += range(self.controls, self.controls + self.patients)
        groups = np.where(np.array(subjects) < self.controls, "control", "patient")
        return differences(graphs, groups, subjects, rng)


DESIGNS = {
    "10 and 10 alike": Design(10, 10),
    "30 with two scans, 8 with one": Design(30, 8, control_scans=2),
    "30, and 8 with half the edges": Design(30, 8, patient_edges=0.5),
}


def differences(graphs: Any, groups: Any, subjects: Any, rng: np.random.Generator) -> pd.DataFrame:
    rows = pd.DataFrame({"graph": range(len(graphs)), "group": groups, "subject": subjects})
    return dblock.JointSpectral(5, random_state=rng).fit(graphs, groups=rows).differences_


def nulls() -> str:
    rng = np.random.default_rng(0)
    (mice, _), (scans, people) = map(real_cohort, COHORTS)
    subjects = pd.factorize(people)[0]

    def two_scans_or_one() -> pd.DataFrame:
        is_patient = rng.permutation(30) < 8
        kept = np.concatenate(
            [
                rng.choice(np.flatnonzero(subjects == subject), 1 if patient else 2, replace=False)
                for subject, patient in enumerate(is_patient)
            ]
        )
        return differences(scans[kept], is_patient[subjects[kept]].astype(int), people[kept], rng)

    studies: dict[str, Callable[[], pd.DataFrame]] = {
        title: partial(design.differences, CONTROL, rng) for title, design in DESIGNS.items()
    } | {
        "`mice`, shuffled": lambda: differences(mice, rng.permutation(32) % 2, range(32), rng),
        "`hnu1`, subjects shuffled": lambda: differences(
            scans, rng.permutation(30)[subjects] % 2, people, rng
        ),
        "`hnu1`, 22 with two scans, 8 with one": two_scans_or_one,
    }
    rows = []
    for title, study in studies.items():
        rows.append([title, RUNS, f"{np.mean([len(study()) > 0 for _ in range(RUNS)]):.1%}"])
        print(*rows[-1], file=sys.stderr)
    return table(["no true difference", "runs", "find any"], rows)


def power() -> str:
    rng, rows = np.random.default_rng(0), []
    # One pair of blocks is linked a fifth more, or six nodes give a third of their edges away.
    ends, strays = np.isin(BLOCKS, [0, 1]), np.arange(len(BLOCKS)) < 6
    denser = CONTROL * (1 + 0.2 * np.outer(ends, ends) * (BLOCKS[:, None] != BLOCKS))
    torn = (2 * CONTROL + block_chances(np.where(strays, (BLOCKS + 1) % 5, BLOCKS), 0.3, 0.05)) / 3
    planted = {
        "pair": (denser, 1, "cluster == 0 and other_cluster == 1"),
        "node": (torn, 6, "node < 6"),
    }
    for (title, design), (kind, (patient, count, is_true)) in product(
        DESIGNS.items(), planted.items()
    ):
        runs = [design.differences(patient, rng) for _ in range(RUNS // 4)]
        runs = [run[run["kind"] == kind] for run in runs]  # A pair changes its nodes too.
        true, listed = np.array([(len(run.query(is_true)), len(run)) for run in runs]).T
        shares = true.mean() / count, np.mean((listed - true) / np.maximum(listed, 1))
        rows.append(
            [
                title,
                f"{count} {kind}{'s' * (count > 1)}",
                len(runs),
                *(f"{share:.1%}" for share in shares),
            ]
        )
        print(*rows[-1], file=sys.stderr)
    return table(
        ["subjects", "planted", "runs", "of the planted, found", "of those found, false"], rows
    )


def adjusted() -> str:
    """Age alone drives one link, and patients are 15 years older. Another link may truly differ."""
    rng, rows, is_patient = np.random.default_rng(0), [], np.arange(40) >= 25
    nodes = pd.DataFrame({"node": range(len(BLOCKS)), "block": BLOCKS})
    aging, planted = (
        np.outer(ends, ends) * (BLOCKS[:, None] != BLOCKS)
        for ends in (np.isin(BLOCKS, [0, 1]), np.isin(BLOCKS, [2, 3]))
    )

    def study(gain: float, kept: float, adjust: str | None) -> list[bool]:
        ages = rng.normal(40, 10, len(is_patient)) + 15 * is_patient
        gains = [1 + (age - 40) / 50 * aging for age in ages.clip(5)]
        graphs = [
            sampled(CONTROL * by_age * ((1 + gain * planted) * kept if patient else 1), rng)
            for by_age, patient in zip(gains, is_patient, strict=True)
        ]
        groups = pd.DataFrame({"graph": range(len(ages)), "group": 1 * is_patient, "age": ages})
        model = dblock.JointSpectral(5, adjust=adjust, blocks="block", random_state=rng)
        found = model.fit(graphs, groups=groups, nodes=nodes).differences_
        pairs = set(found["cluster"] + found["other_cluster"])
        return ["01" in pairs, "23" in pairs, len(found) > 0]

    for title, *settings in (
        ("not adjusted", 0, 1, None),
        ("`--adjust age`", 0, 1, "age"),
        ("the same; patients have half the edges", 0, 0.5, "age"),
        ("`--adjust age`; a link a quarter stronger in patients", 0.25, 1, "age"),
    ):
        runs = RUNS if settings[2] and not settings[0] else RUNS // 4
        shares = np.mean([study(*settings) for _ in range(runs)], axis=0)
        rows.append([title, runs, *(f"{share:.1%}" for share in shares)])
    return table(["study", "runs", "age's link found", "planted link found", "any found"], rows)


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
    pieces = {"peer": peer, "nulls": nulls, "power": power, "adjusted": adjusted, "scale": scale}
    for piece in sys.argv[1:] or pieces:
        print(pieces[piece](), end="\n\n", flush=True)
