"""The pairs of clusters, and the nodes, whose edges differ between groups of graphs."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self
from warnings import warn

import numpy as np
import pyarrow as pa

from dblock.errors import DblockWarning
from dblock.graph.build.shuffle import Outbox
from dblock.graph.cohort import Cohort
from dblock.graph.spool import take
from dblock.methods.joint.design import Design, means_by
from dblock.methods.joint.permutations import (
    FEWEST,
    Tested,
    permutation_bytes,
    permutation_count,
    tested,
)
from dblock.methods.joint.sandwich import Effects
from dblock.methods.joint.scores import images
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload
from dblock.runtime.scratch import Folder
from dblock.storage import files
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks

FAMILIES = 2  # Pairs and nodes each get half of the rate, so that together they keep to it.
FEATURE_BYTES = 2**22  # of the nodes that one task tests
FEATURE_COPIES = 20  # Welch's test holds several in float64.
STRONGEST = 4  # findings of each kind, for which a result keeps every graph's weight
STEADY = 0.05  # A pair with a larger p-value serves to scale the graphs.


def differences(
    cohort: Cohort,
    design: Design,
    weights: np.ndarray,
    vectors: Tall,
    labels: np.ndarray,
    block_names: pa.Array | None,
    rate: float,
    seed: int,
) -> dict[str, Any]:
    """A result's details: a row for each difference, and each graph's weight in the first few.

    ``weights`` are those between the ``labels``, which are clusters, or blocks that have names.
    """
    _tell(design, seed)
    current_job().progress.phase("Testing")
    k, n = weights.shape[1], len(labels)
    ends = np.indices((k, k)).reshape(2, -1) if cohort.directed else np.array(np.triu_indices(k))
    pairs, scales = _tested_pairs(weights := weights[:, *ends], design, rate, seed)
    is_tested, totals = design.units >= 0, np.abs(weights).sum(axis=1)
    unit = totals[is_tested].mean() / (totals * scales)[is_tested].mean()
    weights, features = (
        weights * (scales * unit)[:, None],
        _Features.of(cohort, design, n * scales, vectors),
    )
    families = {"pair": (pairs, Effects.of(weights, design)), "node": features.tested(design, seed)}

    def clusters(numbers: np.ndarray) -> pa.Array:
        column = pa.array(numbers, pa.int64(), mask=numbers < 0)
        return column if block_names is None else block_names.take(column)

    tables, rows, shown = list[pa.Table](), list[int](), []
    for kind, (family, effects) in families.items():
        p, q = family.significance()
        q = np.minimum(FAMILIES * q, 1)
        found = np.flatnonzero(q <= rate)
        found = found[np.lexsort((-np.abs(effects.effect[found]), q[found]))]
        none, names = np.full(len(found), -1), pa.array(design.names, pa.string())
        nodes, (first, other) = (
            (none, ends[:, found]) if kind == "pair" else (found, (labels[found], none))
        )
        effect, margin = effects.effect[found], effects.margin[found]
        figures = {"effect": effect, "effect_low": effect - margin, "effect_high": effect + margin}
        columns = {
            "kind": pa.array([kind]).take(np.zeros(len(found), int)),
            "node": take(cohort.nodes.select(["node"]), nodes)["node"],
            "cluster": first.astype(np.int64) if block_names is None else clusters(first),
            "other_cluster": clusters(other),
            "highest": names.take(effects.highest[found]),
            "lowest": names.take(effects.lowest[found]),
            **{
                name: pa.array(values.round(4), from_pandas=True)
                for name, values in figures.items()
            },
            "explained": family.explained[found].round(4),
            "p": p[found],
            "q": q[found],
        }
        for place, test in enumerate(found[:STRONGEST].tolist(), sum(map(len, tables))):
            rows.append(place)
            is_pair = kind == "pair"
            shown.append(
                weights[:, test] if is_pair else features.read(test, test + 1)[1][:, 0] * unit / n
            )
        tables.append(pa.table(columns))
    strongest = {"strongest": pa.table({"row": rows}), "strongest_weights": np.array(shown)}
    return {"differences": pa.concat_tables(tables)} | (strongest if rows else {})


def reserve_tests(cohort: Cohort, design: Design, width: int) -> int:
    """Plan for the tests of the nodes, or refuse them. It returns the bytes that a node needs."""
    n, job = len(cohort.nodes), current_job()
    node_bytes = 4 * (min(width, n) + 1) * (1 + cohort.directed) * len(cohort.names)
    task = FEATURE_COPIES * max(FEATURE_BYTES, node_bytes) + permutation_bytes(design)
    job.scratch.check_room(n * node_bytes)
    job.reserve(Workload(n, task, scratch=n * node_bytes))
    return node_bytes


def _tell(design: Design, seed: int) -> None:
    graphs = np.count_nonzero(design.units >= 0)
    if not design.strata.any() and (subjects := len(design.groups)) < graphs:
        note(f"The {graphs:,} graphs are of {subjects:,} subjects, whose graphs move together.")
    if design.is_quantity:
        return
    splits = design.groups[design.orders(FEWEST, seed)]
    same = (splits == splits[:, :1]) == (design.groups == design.groups[0])
    if same.all(axis=1).mean() > 0.025 or np.count_nonzero(np.bincount(design.groups) > 1) < 2:
        warn(
            "The groups have so few subjects that no difference is likely to be found. "
            "It takes about five in each, or seven in both.",
            DblockWarning,
            stacklevel=2,
        )


def _tested_pairs(
    weights: np.ndarray, design: Design, rate: float, seed: int
) -> tuple[Tested, np.ndarray]:
    """The tests of the pairs' weights, and the factor that scales each graph.

    A graph is divided by a sum of its weights, since a share has the same mean however few the
    edges are. A median of ratios, a root or a logarithm has not.
    """

    def test(scales: np.ndarray) -> Tested:
        features = (weights * scales[:, None]).astype(np.float32)[:, :, None]
        return tested(features, design, permutation_count(weights.shape[1], design), seed)

    # Negative pairs count by their sign in the cohort: a graph's own magnitudes grow with noise.
    aligned = weights * np.sign(weights.sum(axis=0))
    scales = _reciprocal_sums(aligned)
    pairs = test(scales)
    if not (FAMILIES * pairs.significance()[1] <= min(rate, STEADY)).any():
        return pairs, scales
    # One pair that grows makes all the other shares shrink. So the sum is taken again, over the
    # pairs that keep in step with the typical one, or else over the half that do so best.
    p = test(scales / _typical_ratios(aligned * scales[:, None], design)).significance()[0]
    steady = aligned[:, ~(p < min(STEADY, np.nanmedian(p)))]
    if (steady.sum(axis=1) > 0)[scales > 0].all():
        scales = _reciprocal_sums(steady)
    return test(scales), scales


def _reciprocal_sums(weights: np.ndarray) -> np.ndarray:
    sums = np.abs(weights.sum(axis=1))
    return 1 / np.where(sums > 0, sums, np.inf)


def _typical_ratios(shares: np.ndarray, design: Design) -> np.ndarray:
    """For each graph, the median over the pairs of its group's share over the cohort's."""
    means = design.means @ means_by(design.units, shares)
    means = means[:, means.mean(axis=0) > 0]
    overall = means.mean(axis=0)
    ratios = np.quantile(
        means / overall, 0.5, axis=1, weights=np.sqrt(overall), method="inverted_cdf"
    )
    ratios = np.where(ratios > 0, ratios, 1)
    if not design.is_quantity:
        return ratios[design.groups[design.units]]
    return ((ratios[0] / ratios[1]) ** design.regressors[:, 0])[design.units]


@dataclass(frozen=True)
class _Features:
    """A node's feature is its row of A_g·V, and of A_gᵀ·V. They wait in scratch, by node.

    V has a last column of ones, which gives the node's weight.
    """

    stored: list[Outbox]
    shape: tuple[int, int, int]
    """The nodes, the sides and the columns."""
    node_bytes: int
    folder: Folder | None

    @classmethod
    def of(cls, cohort: Cohort, design: Design, scales: np.ndarray, vectors: Tall) -> Self:
        folder, stored = Folder(current_job().scratch.new("features")), list[Outbox]()
        node_bytes, sides = reserve_tests(cohort, design, vectors.width), 1 + cohort.directed
        vectors = vectors.beside(Tall.of(np.ones((len(vectors), 1), np.float32), vectors.cuts))
        for reverse in (False, True)[:sides]:
            for stack, graphs in cohort.each():
                image = images(stack, scales[graphs], vectors, reverse=reverse)
                urls = [f"{folder.url}/{len(stored)}-{block}" for block in range(len(image.blocks))]
                image.collect(_write, Blocks(urls), stack.count)
                cuts = 4 * vectors.width * np.array(image.cuts, np.int64)
                stored.append(Outbox(urls, cuts, cuts[[0, -1]]))
        return cls(stored, (len(vectors), sides, vectors.width), node_bytes, folder)

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Some nodes' features and their weights, each with a row a graph."""
        (n, sides, width), parts = self.shape, []
        for tall in self.stored:
            size = int(tall.cuts[-1]) // n
            raw = b"".join(
                files.read_bytes(*span) for span in tall.spans(start * size, stop * size)
            )
            parts.append(np.frombuffer(raw, np.float32).reshape(stop - start, -1, width))
        rows = np.hstack(parts).reshape(stop - start, sides, -1, width).transpose(2, 0, 1, 3)
        return rows[..., :-1].reshape(len(rows), stop - start, -1), rows[..., -1].sum(axis=2)

    def tested(self, design: Design, seed: int) -> tuple[Tested, Effects]:
        n, test = self.shape[0], partial(_test_rows, replace(self, folder=None), design, seed)
        step = max(min(FEATURE_BYTES // self.node_bytes, -(-n // 4)), 1)
        parts = current_job().map(test, pairwise([*range(0, n, step), n]), phase="Testing nodes")
        return Tested.join([part[0] for part in parts]), Effects.join([part[1] for part in parts])


def _write(image: np.ndarray, url: str, count: int) -> None:
    by_node = image.reshape(count, -1, image.shape[1]).swapaxes(0, 1)
    files.write_bytes(url, by_node.tobytes())


def _test_rows(
    features: _Features, design: Design, seed: int, rows: tuple[int, int]
) -> tuple[Tested, Effects]:
    (values, weights), count = features.read(*rows), permutation_count(features.shape[0], design)
    return tested(values, design, count, seed), Effects.of(weights, design)
