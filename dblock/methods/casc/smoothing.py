"""The smoothed form: covariates are averaged along edges, and k-means runs on what results.

The constants were chosen on the graphs that docs/accuracy.md names.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.clustering.centres import best_centres, lloyd, nearest_labels
from dblock.clustering.kmeans import kmeans
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import as_start
from dblock.linalg.laplacians import undirected_adjacency, undirected_degrees
from dblock.linalg.operators import Operator, Precision
from dblock.linalg.product.budget import reserve_blocks
from dblock.methods.casc.alone import Clustering
from dblock.methods.casc.axes import DIRECTIONS, RANK_TOLERANCE, Axes, moments
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.evidence import members_of
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.tall.array import Tall, unit_rows

HOPS, DECAY = 10, 0.9
ANCHOR = 0.2  # the length of a cluster's indicator, over the covariates' root mean square spread
VECTORS_PER_CLUSTER = 2


@dataclass(frozen=True)
class Smoothing(LoopState):
    rows: Tall
    hops: int = 0


def smoothed_form(
    graph: Graph,
    x: CovariateMatrix,
    axes: Axes,
    alone: Clustering,
    k: int,
    normalize: bool,
    rng: np.random.Generator,
) -> Clustering:
    """Smooth and cluster X on its axes, beside the indicators of the graph's own clusters.

    Smoothing averages the covariates' noise away, and leaves the indicators nearly whole. So the
    weaker the covariates are, the more the result follows the graph.
    """
    components = graph.components()
    placed = (np.bincount(components, x.described | (alone.labels >= 0)) > 0)[components]
    codes = (ANCHOR * (axes.spread or 1) * _codes(alone.k, rng)).astype(np.float32)
    signal = x.times(axes.vectors).map(_beside_codes, Tall.of(alone.labels, x.cuts), codes)
    rows = unit_rows(smoothed(graph, signal))
    sums, products = rows.sum(moments)  # The row of a node that is not placed is zero.
    mean = sums / placed.sum()
    values, vectors = np.linalg.eigh(products / placed.sum() - np.outer(mean, mean))
    values = np.maximum(values[::-1], RANK_TOLERANCE * abs(values[-1]) + 1e-12)
    # Left as they are, the first components would hide small clusters. Whitened, noise would.
    scales = (values[: VECTORS_PER_CLUSTER * k] ** -0.25).astype(np.float32)
    vectors = vectors[:, ::-1][:, : len(scales)] * scales
    embedding = as_start((rows - mean.astype(np.float32)) @ vectors)
    del rows
    points = unit_rows(embedding) if normalize else embedding
    clusters = kmeans(points, k, rng, placed, partial(_centres, scales))
    fields = clusters.labels, clusters.confidence, embedding
    return Clustering("smoothed", *fields, values[: embedding.width], values)


def smoothed(graph: Graph, signal: Tall) -> Tall:
    """Σ DECAYᵗ·Pᵗ·signal for t up to HOPS, P being the random walk with a loop at each node."""
    current_job().progress.phase("Smoothing")
    adjacency, loop = undirected_adjacency(graph), graph.total_weight / max(graph.n_edges, 1) or 1
    reserve_blocks(adjacency, signal.width, live=3)
    shares = (DECAY / (undirected_degrees(graph) + loop)).astype(np.float32)
    signal = as_start(signal)
    hop = partial(_hop, adjacency, signal, Tall.of(shares[:, None], signal.cuts).keep(), loop)
    return iterate("smoothing", Smoothing(signal), hop).rows


def _hop(
    adjacency: Operator, signal: Tall, shares: Tall, loop: float, last: Smoothing
) -> Smoothing:
    near = adjacency.apply(last.rows, Precision.BFLOAT16)
    rows, hops = near.map(_step, last.rows, signal, shares, float(loop)).keep(), last.hops + 1
    current_job().progress.advance(hops / HOPS)
    return Smoothing(rows, hops, done=hops == HOPS)


def _step(
    near: np.ndarray, unsmoothed: np.ndarray, signal: np.ndarray, shares: np.ndarray, loop: float
) -> np.ndarray:
    rows = unsmoothed * loop
    rows += near
    rows *= shares
    rows += signal
    return rows


def _codes(k: int, rng: np.random.Generator) -> np.ndarray:
    """A unit row for each cluster, and then a zero one. Too many clusters get random rows."""
    if k <= DIRECTIONS:
        return np.eye(k + 1, k)
    return np.pad(rng.standard_normal((k, DIRECTIONS)) / np.sqrt(DIRECTIONS), ((0, 1), (0, 0)))


def _beside_codes(scores: np.ndarray, labels: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.column_stack([scores, codes[labels]])


def _centres(
    scales: np.ndarray, sample: np.ndarray, k: int, rng: np.random.Generator
) -> np.ndarray:
    """The better of the usual start and the clusters of the K leading columns, whitened.

    Clusters are nearly orthogonal in those, which spares k-means many poor optima.
    """
    leading = (sample * scales)[:, :k]
    leading /= np.maximum(np.linalg.norm(leading, axis=1, keepdims=True), 1e-30)
    members = members_of(nearest_labels(leading, best_centres(leading, k, rng)), k)
    means = members @ sample / np.maximum(members.sum(axis=1), 1)[:, None]
    starts = means.astype(sample.dtype), best_centres(sample, k, rng)
    return min((lloyd(sample, start) for start in starts), key=lambda run: run[1])[0]
