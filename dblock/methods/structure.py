"""Where a graph's structure lies: within clusters, between them, or in the edges' direction."""

from enum import Enum, auto

import numpy as np

from dblock.clustering.blocks import block_sums
from dblock.clustering.kmeans import kmeans
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.noise import Noise, eigen_strengths, undirected_noise
from dblock.linalg.operators import Operator
from dblock.linalg.product import Adjacency
from dblock.linalg.rank import GAP_WINDOW, SIGNAL, Rank
from dblock.linalg.spectra import eigenpairs
from dblock.linalg.tall import unit_rows
from dblock.methods.regularized_steps import Steps

PROBE_TOLERANCE = 0.03
# Most real graphs have some structure of every kind. Another kind must be this much the stronger.
DECISIVE = 1.5


class Structure(Enum):
    ASSORTATIVE = auto()
    DISASSORTATIVE = auto()
    FLOW = auto()


def structure_of(steps: Steps, rank: Rank | None, rng: np.random.Generator) -> Structure:
    """Look past the largest eigenvalues, but only if they may not tell the whole story."""
    k, directed = steps.k, steps.graph.directed
    if rank is None and (k == 1 or (steps.gap and not directed)):
        return Structure.ASSORTATIVE
    strengths = eigen_strengths(steps.noise, steps.found.spectrum, steps.found.block)
    seen = rank or Rank.of(strengths)
    # With few signals, or a gap after them, there may be more clusters at the other end.
    explained = seen.signals > GAP_WINDOW and not seen.gap
    explained |= rank is None and (steps.gap or seen.signals >= k)
    if not explained and (found := _strongest(steps, strengths, rng)) is not Structure.ASSORTATIVE:
        return found
    if directed and k > 1 and strengths[k - 1] < DECISIVE and _clusters_flow(steps, rng):
        return Structure.FLOW
    return Structure.ASSORTATIVE


def _strongest(steps: Steps, strengths: np.ndarray, rng: np.random.Generator) -> Structure:
    """Weigh the largest eigenvalues' strengths against the most negative and those of direction."""
    graph = steps.graph
    edge = SIGNAL + graph.n_nodes ** (-2 / 3)  # The edge of the noise wavers on this scale.
    second = strengths[1] if len(strengths) > 1 else 0  # The first only follows the degrees.
    decisive = DECISIVE * second if second > edge else edge

    negative = _probe(-steps.laplacian, steps.noise, 4, steps, rng)
    if graph.directed and not _listed_once(graph):
        adjacency = Adjacency.of(graph)
        net = 1j * (adjacency - adjacency.H).scaled(steps.scale, steps.scale)
        flow = _probe(net, undirected_noise(graph, steps.scale, sign=-1), 1, steps, rng)[0]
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


def _clusters_flow(steps: Steps, rng: np.random.Generator) -> bool:
    """Whether faint clusters differ in the direction of their edges nearly as much as in density.

    Both are measured as the log-likelihood that they add to a block model.
    """
    if _listed_once(steps.graph):
        return False
    from scipy.special import rel_entr

    labels = kmeans(unit_rows(steps.found.vectors), steps.k, rng, steps.edges.sending > 0).labels
    arcs = block_sums(steps.graph, labels, labels).weights
    edges = (arcs + arcs.T) / 2
    chance = np.outer(edges.sum(axis=0), edges.sum(axis=0)) / edges.sum()
    return bool(rel_entr(arcs, edges).sum() > rel_entr(edges, chance).sum() / 2)


def _probe(
    operator: Operator, noise: Noise, k: int, steps: Steps, rng: np.random.Generator
) -> np.ndarray:
    """The strengths of the largest eigenvalues, from the narrowest of blocks."""
    k = min(k, operator.shape[0])
    found = eigenpairs(operator, k, rng, tol=PROBE_TOLERANCE, max_passes=steps.max_passes)
    return eigen_strengths(noise, found.spectrum, found.block)


def _listed_once(graph: Graph) -> bool:
    """Whether all edges run one way in the nodes' order, as when undirected pairs are listed."""
    ways = np.any(graph.adjacency.map(_ways, graph.row_cuts), axis=0)
    return not ways.all()


def _ways(slab: Slab) -> tuple[bool, bool]:
    rows = slab.rows()
    return bool((rows < slab.indices).any()), bool((rows > slab.indices).any())
