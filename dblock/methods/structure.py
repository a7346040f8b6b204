"""Where a graph's structure lies, when its largest eigenvalues do not show enough of it."""

from enum import Enum, auto

import numpy as np

from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.noise import Noise, eigen_strengths, undirected_noise
from dblock.linalg.operators import Operator
from dblock.linalg.product import Adjacency
from dblock.linalg.rank import SIGNAL, Rank
from dblock.linalg.spectra import eigenpairs
from dblock.methods.regularized_steps import Steps

PROBE_TOLERANCE = 0.03
# Most real graphs have some structure of every kind. Another kind must be this much the stronger.
DECISIVE = 1.5


class Structure(Enum):
    ASSORTATIVE = auto()
    DISASSORTATIVE = auto()
    FLOW = auto()


def structure_of(steps: Steps, strengths: np.ndarray, rng: np.random.Generator) -> Structure:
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
    rank = Rank.of(np.append(both, np.zeros(2)) if len(both) < 4 else both)
    if (rank.gap and negative[0] >= both[rank.k - 1]) or negative[0] > DECISIVE * max(second, 1):
        return Structure.DISASSORTATIVE
    return Structure.ASSORTATIVE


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
