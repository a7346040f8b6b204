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
from dblock.methods.joint.permutations import Design, Tested, permutation_count, tested
from dblock.methods.joint.scores import images
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload
from dblock.runtime.scratch import Folder
from dblock.storage import files
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks

FAMILIES = 2  # Pairs and nodes each get half of the rate, so that together they keep to it.
FEATURE_BYTES = 2**24  # of the nodes that one task tests


def size_factors(weights: np.ndarray) -> np.ndarray:
    """Each graph's typical ratio to the mean graph, over the pairs of clusters.

    If graphs were scaled by their totals, one pair that grows would make all the others shrink.
    """
    flat = np.abs(weights).reshape(len(weights), -1)
    shares = flat / np.maximum(flat.sum(axis=1, keepdims=True), 1e-300)
    mean = shares.mean(axis=0)
    ratios, votes = flat[:, mean > 0] / mean[mean > 0], np.sqrt(mean[mean > 0])
    factors = np.quantile(ratios, 0.5, axis=1, weights=votes, method="inverted_cdf")
    return np.where(factors > 0, factors, np.maximum(flat.sum(axis=1), 1e-300))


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
    scales, k = len(labels) / size_factors(weights), weights.shape[1]
    ends = np.indices((k, k)).reshape(2, -1) if cohort.directed else np.array(np.triu_indices(k))
    features = (weights[:, *ends] * scales[:, None] / len(labels)).astype(np.float32)
    pairs = tested(features[:, :, None], design, permutation_count(ends.shape[1]), seed)
    nodes = _tested_nodes(cohort, design, scales, vectors, seed)

    tables = []
    for kind, family in ("pair", pairs), ("node", nodes):
        p, q = family.significance()
        q = np.minimum(FAMILIES * q, 1)
        found = np.flatnonzero(q <= rate)
        found = found[np.lexsort((-family.deviations[found], p[found]))]
        gaps, names = np.full(len(found), -1), pa.array(design.names, pa.string())
        rows, (own, other) = (
            (gaps, ends[:, found]) if kind == "pair" else (found, (labels[found], gaps))
        )
        columns = {
            "kind": pa.array([kind]).take(np.zeros(len(found), int)),
            "node": take(cohort.nodes.select(["node"]), rows)["node"],
            "cluster": own.astype(np.int64),
            "other_cluster": pa.array(other, pa.int64(), mask=other < 0),
            "highest": names.take(family.highest[found]),
            "lowest": names.take(family.lowest[found]),
        }
        figures = {"explained": family.explained[found].round(4), "p": p[found], "q": q[found]}
        tables.append(pa.table(columns | figures))
    return pa.concat_tables(tables)


def _tell(design: Design, seed: int) -> None:
    graphs = np.count_nonzero(design.units >= 0)
    if not design.strata.any() and (subjects := len(design.groups)) < graphs:
        note(f"The {graphs:,} graphs are of {subjects:,} subjects, whose graphs move together.")
    splits = design.permuted(1000, seed)
    same = (splits == splits[:, :1]) == (design.groups == design.groups[0])
    if same.all(axis=1).mean() > 0.025:
        warn(
            "The groups have so few subjects that a permutation often repeats them, and no "
            "difference is likely to be found. It takes about five in each, or seven in both.",
            DblockWarning,
            stacklevel=2,
        )


def _tested_nodes(
    cohort: Cohort, design: Design, scales: np.ndarray, vectors: Tall, seed: int
) -> Tested:
    """A node's feature is its row of A_g·V, and of A_gᵀ·V. They wait in scratch, by node."""
    job, n, sides = current_job(), len(vectors), 1 + cohort.directed
    folder, stored = Folder(job.scratch.new("features")), list[Outbox]()
    node_bytes = 4 * vectors.width * sides * len(scales)
    job.scratch.check_room(n * node_bytes)
    job.reserve(Workload(n, 6 * FEATURE_BYTES, scratch=n * node_bytes))
    for reverse in (False, True)[:sides]:
        for stack, graphs in cohort.each():
            image = images(stack, scales[graphs], vectors, reverse=reverse)
            urls = [f"{folder.url}/{len(stored)}-{own}" for own in range(len(image.blocks))]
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
    for own in stored:
        size = int(own.cuts[-1]) // n
        raw = b"".join(files.read_bytes(*span) for span in own.spans(start * size, stop * size))
        parts.append(np.frombuffer(raw, np.float32).reshape(stop - start, -1, width))
    features = np.hstack(parts).reshape(stop - start, sides, -1, width).transpose(2, 0, 1, 3)
    del parts
    return tested(
        features.reshape(len(features), stop - start, -1), design, permutation_count(n), seed
    )
