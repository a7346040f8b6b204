"""Where a graph's structure lies: within clusters, between them, or in the edges' direction.

A *strength* is an eigenvalue over the edge of the noise.
"""

from enum import Enum, auto

import numpy as np

from dblock.clustering.blocks import block_sums
from dblock.clustering.choose_k.noise import Noise, eigen_strengths, undirected_noise
from dblock.clustering.choose_k.rank import GAP_WINDOW, SIGNAL, Rank
from dblock.clustering.kmeans import kmeans
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import Eigenpairs, eigenpairs
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.operators import Operator
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.stopping import Stopping
from dblock.methods.laplacian import Laplacian, Leading
from dblock.resume.iteration import stage
from dblock.tall.array import unit_rows

PROBE_TOLERANCE = 0.03
# Most real graphs have some structure of every kind. Another kind must be this much the stronger.
DECISIVE = 1.5


class Structure(Enum):
    ASSORTATIVE = auto()
    DISASSORTATIVE = auto()
    FLOW = auto()


def structure_at_k(laplacian: Laplacian, leading: Leading, rng: np.random.Generator) -> Structure:
    """Look past the K largest eigenvalues, but only if they leave clusters unaccounted for."""
    if leading.k == 1 or (leading.gap and not laplacian.graph.directed):
        return Structure.ASSORTATIVE
    strengths = eigen_strengths(laplacian.noise, leading.pairs.spectrum, leading.pairs.block)
    seen = Rank.of(strengths)
    if not (
        leading.gap or seen.signals >= leading.k or (seen.signals > GAP_WINDOW and not seen.gap)
    ):
        with stage("probe-negative"):
            negative = _probe(-laplacian.operator, laplacian.noise, 4, laplacian.stop, rng)
        if (found := strongest(laplacian, strengths, negative, rng)) is not Structure.ASSORTATIVE:
            return found
    if are_faint(leading.pairs, strengths) and clusters_flow(laplacian.graph, leading.pairs, rng):
        return Structure.FLOW
    return Structure.ASSORTATIVE


def strongest(
    laplacian: Laplacian, strengths: np.ndarray, negative: np.ndarray, rng: np.random.Generator
) -> Structure:
    """Weigh the largest eigenvalues' strengths against the most negative and those of direction."""
    graph, scale, stop = laplacian.graph, laplacian.scale, laplacian.stop
    edge = SIGNAL + graph.n_nodes ** (-2 / 3)  # the scale of its fluctuations (Tracy and Widom)
    second = strengths[1] if len(strengths) > 1 else 0  # The first only follows the degrees.
    decisive = DECISIVE * second if second > edge else edge

    if graph.directed and not _listed_once(graph):
        adjacency = Adjacency.of(graph)
        net = 1j * (adjacency - adjacency.H).scaled(scale, scale)
        with stage("probe-flow"):
            flow = _probe(net, undirected_noise(graph, scale, sign=-1), 1, stop, rng)[0]
        # A pure flow is disassortative too, and as strongly.
        if flow > max(decisive, negative[0] / DECISIVE):
            return Structure.FLOW
    if negative[0] <= edge:
        return Structure.ASSORTATIVE
    # A path or a lattice has strong negative eigenvalues, but no gap after them.
    both = -np.sort(-np.append(strengths[strengths > 0], negative[negative > 0]))
    rank = Rank.of(np.append(both, np.zeros(max(4 - len(both), 0))))
    if (rank.gap and negative[0] >= both[rank.k - 1]) or negative[0] > DECISIVE * max(second, 1):
        return Structure.DISASSORTATIVE
    return Structure.ASSORTATIVE


def are_faint(pairs: Eigenpairs, strengths: np.ndarray) -> bool:
    return len(pairs.values) > 1 and strengths[len(pairs.values) - 1] < DECISIVE


def clusters_flow(graph: Graph, pairs: Eigenpairs, rng: np.random.Generator) -> bool:
    """Whether the clusters differ in the direction of their edges nearly as much as in density.

    Both are measured as the log-likelihood that they add to a block model. Direction can add
    only log 2 an edge, so density counts for no more.
    """
    if not graph.directed or _listed_once(graph):
        return False
    from scipy.special import rel_entr

    labels = kmeans(
        unit_rows(pairs.vectors), len(pairs.values), rng, undirected_degrees(graph) > 0
    ).labels
    arcs = block_sums(graph, labels, labels).weights
    edges = (arcs + arcs.T) / 2
    chance = np.outer(edges.sum(axis=0), edges.sum(axis=0)) / edges.sum()
    density = min(rel_entr(edges, chance).sum(), np.log(2) * edges.sum())
    return bool(rel_entr(arcs, edges).sum() > density / 2)


def _probe(
    operator: Operator, noise: Noise, k: int, stop: Stopping, rng: np.random.Generator
) -> np.ndarray:
    """The strengths of the largest eigenvalues, from the narrowest of blocks."""
    k = min(k, operator.shape[0])
    found = eigenpairs(operator, k, rng, Stopping(PROBE_TOLERANCE, stop.max_passes))
    return eigen_strengths(noise, found.spectrum, found.block)


def _listed_once(graph: Graph) -> bool:
    """Whether all edges run one way in the nodes' order, as when undirected pairs are listed."""
    ways = np.any(graph.adjacency.map(_ways, graph.row_cuts), axis=0)
    return not ways.all()


def _ways(slab: Slab) -> tuple[bool, bool]:
    rows = slab.rows()
    return bool((rows < slab.indices).any()), bool((rows > slab.indices).any())
