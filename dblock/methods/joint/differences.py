"""The pairs of clusters, and the nodes, whose edges differ between groups of graphs."""

from functools import partial
from itertools import pairwise
from warnings import warn

import numpy as np
import pyarrow as pa

from dblock.errors import DblockWarning
from dblock.graph.build.shuffle import Outbox
from dblock.graph.cohort import Cohort
from dblock.graph.spool import take
from dblock.methods.joint.permutations import (
    FEWEST,
    Design,
    Tested,
    means_by,
    permutation_bytes,
    permutation_count,
    tested,
)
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
STEADY = 0.05  # A pair with a larger p-value serves to scale the graphs.


def differences(
    cohort: Cohort,
    design: Design,
    weights: np.ndarray,
    vectors: Tall,
    labels: np.ndarray,
    rate: float,
    seed: int,
) -> pa.Table:
    """A row for each difference that is found. ``weights`` are those between the clusters."""
    _tell(design, seed)
    current_job().progress.phase("Testing")
    k = weights.shape[1]
    ends = np.indices((k, k)).reshape(2, -1) if cohort.directed else np.array(np.triu_indices(k))
    pairs, scales = _tested_pairs(weights[:, *ends], design, rate, seed)
    nodes = _tested_nodes(cohort, design, len(labels) * scales, vectors, seed)

    tables = []
    for kind, family in ("pair", pairs), ("node", nodes):
        p, q = family.significance()
        q = np.minimum(FAMILIES * q, 1)
        differing = np.flatnonzero(q <= rate)
        differing = differing[np.lexsort((-family.deviations[differing], p[differing]))]
        none, names = np.full(len(differing), -1), pa.array(design.names, pa.string())
        rows, (first_cluster, other) = (
            (none, ends[:, differing]) if kind == "pair" else (differing, (labels[differing], none))
        )
        columns = {
            "kind": pa.array([kind]).take(np.zeros(len(differing), int)),
            "node": take(cohort.nodes.select(["node"]), rows)["node"],
            "cluster": first_cluster.astype(np.int64),
            "other_cluster": pa.array(other, pa.int64(), mask=other < 0),
            "highest": names.take(family.highest[differing]),
            "lowest": names.take(family.lowest[differing]),
        }
        figures = {
            "explained": family.explained[differing].round(4),
            "p": p[differing],
            "q": q[differing],
        }
        tables.append(pa.table(columns | figures))
    return pa.concat_tables(tables)


def reserve_tests(cohort: Cohort, design: Design, width: int) -> int:
    """Plan for the tests of the nodes, or refuse them. It returns the bytes that a node needs."""
    n, job = len(cohort.nodes), current_job()
    node_bytes = 4 * min(width, n) * (1 + cohort.directed) * len(cohort.names)
    task = FEATURE_COPIES * max(FEATURE_BYTES, node_bytes) + permutation_bytes(design)
    job.scratch.check_room(n * node_bytes)
    job.reserve(Workload(n, task, scratch=n * node_bytes))
    return node_bytes


def _tell(design: Design, seed: int) -> None:
    graphs = np.count_nonzero(design.units >= 0)
    if not design.strata.any() and (subjects := len(design.groups)) < graphs:
        note(f"The {graphs:,} graphs are of {subjects:,} subjects, whose graphs move together.")
    splits = design.permuted(FEWEST, seed)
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
    means = means_by(design.groups, means_by(design.units, shares))
    means = means[:, means.mean(axis=0) > 0]
    overall = means.mean(axis=0)
    ratios = np.quantile(
        means / overall, 0.5, axis=1, weights=np.sqrt(overall), method="inverted_cdf"
    )
    return np.where(ratios > 0, ratios, 1)[design.groups[design.units]]


def _tested_nodes(
    cohort: Cohort, design: Design, scales: np.ndarray, vectors: Tall, seed: int
) -> Tested:
    """A node's feature is its row of A_g·V, and of A_gᵀ·V. They wait in scratch, by node."""
    job, n, sides = current_job(), len(vectors), 1 + cohort.directed
    folder, stored = Folder(job.scratch.new("features")), list[Outbox]()
    node_bytes = reserve_tests(cohort, design, vectors.width)
    for reverse in (False, True)[:sides]:
        for stack, graphs in cohort.each():
            image = images(stack, scales[graphs], vectors, reverse=reverse)
            urls = [f"{folder.url}/{len(stored)}-{block}" for block in range(len(image.blocks))]
            image.collect(_write, Blocks(urls), stack.count)
            cuts = 4 * vectors.width * np.array(image.cuts, np.int64)
            stored.append(Outbox(urls, cuts, cuts[[0, -1]]))
    step = max(min(FEATURE_BYTES // node_bytes, -(-n // 4)), 1)
    test = partial(_test_rows, stored, (n, sides, vectors.width), design, seed)
    return Tested.join(job.map(test, pairwise([*range(0, n, step), n]), phase="Testing nodes"))


def _write(image: np.ndarray, url: str, count: int) -> None:
    by_node = image.reshape(count, -1, image.shape[1]).swapaxes(0, 1)
    files.write_bytes(url, by_node.tobytes())


def _test_rows(
    stored: list[Outbox],
    shape: tuple[int, int, int],
    design: Design,
    seed: int,
    rows: tuple[int, int],
) -> Tested:
    (n, sides, width), (start, stop), parts = shape, rows, []
    for tall in stored:
        size = int(tall.cuts[-1]) // n
        raw = b"".join(files.read_bytes(*span) for span in tall.spans(start * size, stop * size))
        parts.append(np.frombuffer(raw, np.float32).reshape(stop - start, -1, width))
    features = np.hstack(parts).reshape(stop - start, sides, -1, width).transpose(2, 0, 1, 3)
    del parts
    return tested(
        features.reshape(len(features), stop - start, -1),
        design,
        permutation_count(n, design),
        seed,
    )
