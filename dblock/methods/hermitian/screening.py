"""Whether the starts that look at density can be spared. On noise they are the slowest."""

from copy import deepcopy

import numpy as np
from scipy.sparse import csr_array

from dblock.clustering.block_model import CHANCE, entropy, one_way
from dblock.clustering.choose_k.rank import WIDTHS, eigen_rank
from dblock.graph.filtering import without_loops
from dblock.linalg.stopping import Stopping
from dblock.methods.hermitian.model import Arcs
from dblock.methods.laplacian import Laplacian
from dblock.resume.iteration import stage

PRODUCTS = 10  # Only structure as strong as a clear flow matters, and that shows so soon.


@stage("density")
def only_direction_matters(arcs: Arcs, labels: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether these clusters make a clear flow, and the spectrum of A + Aᵀ is only noise."""
    direction = one_way(csr_array(arcs.flow(labels) / arcs.unit))
    if direction <= CHANCE * entropy(np.bincount(labels + 1)[1:]):
        return False
    laplacian = Laplacian.of(without_loops(arcs.graph), None, Stopping().limited_to(PRODUCTS))
    solve = laplacian.operator, laplacian.noise, deepcopy(rng), laplacian.stop
    return eigen_rank(*solve, "magnitude", WIDTHS[:1])[1].signals == 1
