"""The popularity-adjusted block model."""

from itertools import combinations_with_replacement

import numpy as np

from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator
from dblock.simulate.checks import check_degree, check_job, check_range, reserve
from dblock.simulate.nodes import draw_labels
from dblock.simulate.sampling import sample
from dblock.simulate.simulation import Simulation
from dblock.simulate.tiles import Side, Tile, Tiling
from dblock.storage.files import Location


@job()
def pabm(
    n_nodes: int,
    n_clusters: int,
    degree: float | None = None,
    *,
    store: Location | None = None,
    random_state: RandomState = 0,
    overwrite: bool = False,
    omega: float = 0.8,
    imbalance: float = 1.0,
) -> Simulation:
    """Sample a popularity-adjusted block model (Noroozi, Rimal and Pensky).

    A node's popularity in each cluster is uniform on (0, a), times ω outside its own cluster.
    The result's ``popularities`` hold them.

    Parameters
    ----------
    degree : float, optional
        The mean degree, which sets a. Without it a is 1, as in the paper.
    omega : float
        From 0, for no edge between clusters, to 1, for the same density as within them.

    The others are those of `dcsbm`.
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    check_degree(degree, n_nodes - 1, optional=True)
    check_range("omega", omega, 0, 1)
    reserve(n_nodes, held=8 * n_nodes * n_clusters)
    rng = generator(random_state)
    labels = draw_labels(n_nodes, n_clusters, rng, imbalance)
    popularities = rng.random((n_clusters, n_nodes), np.float32)
    side = Side.of(labels, popularities)
    tiles = [
        Tile(
            side.blocks[cluster],
            side.blocks[other],
            1 if cluster == other else omega**2,
            (other, cluster),
        )
        for cluster, other in combinations_with_replacement(range(n_clusters), 2)
    ]
    model = Tiling("undirected", side, side, tiles)
    scale = model.scale_for(degree)
    for cluster, layer in enumerate(popularities):
        layer *= np.sqrt(scale) * np.where(labels == cluster, 1, omega)
    graph = sample(model.scaled(scale), rng, store, overwrite)
    return Simulation(graph, labels, popularities=popularities.T)
