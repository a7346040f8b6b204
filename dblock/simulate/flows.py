"""The directed block model, whose blocks show in the direction of edges."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dblock.errors import InputError
from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator
from dblock.simulate.checks import check_degree, check_job, check_range
from dblock.simulate.nodes import draw_labels
from dblock.simulate.sampling import sample
from dblock.simulate.simulation import Simulation
from dblock.simulate.tiles import Side, Tile, Tiling, strip
from dblock.storage.files import Location


@job()
def dsbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: RandomState = 0,
    overwrite: bool = False,
    ratio: float = 1.0,
    eta: float = 0.1,
    cycle: bool = False,
    imbalance: float = 1.0,
) -> Simulation:
    """Sample a directed stochastic block model (Cucuringu, Dong and Zhang).

    Edges flow from cluster 0 to 1, from 1 to 2, and so on. Any other edge takes either direction
    with equal chance, and no pair has both.

    Parameters
    ----------
    degree : float
        The mean out-degree, which is half the mean number of neighbours.
    ratio : float
        p / q: the probability of an edge within a cluster over that between two.
    eta : float
        The chance, up to 0.5, that an edge between consecutive clusters runs against the flow.
    cycle : bool
        Whether the last of three or more clusters flows back to cluster 0.

    The others are those of `dcsbm`.
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    check_degree(degree, (n_nodes - 1) / 2)
    check_range("ratio", ratio, 0)
    check_range("eta", eta, 0, 0.5)
    if cycle and n_clusters < 3:
        raise InputError("A cycle needs at least 3 clusters. Ask for more, or for no cycle.")
    rng = generator(random_state)
    labels = draw_labels(n_nodes, n_clusters, rng, imbalance)
    side = Side.of(labels, np.ones(n_nodes))
    model = Tiling("oriented", side, side, list(_flow_tiles(side, ratio, eta, cycle)))
    return Simulation(sample(model.scaled(model.scale_for(degree)), rng, store, overwrite), labels)


def _flow_tiles(side: Side, ratio: float, eta: float, cycle: bool) -> Iterator[Tile]:
    last = len(side.blocks) - 1
    for k, block in enumerate(side.blocks):
        against = {k + 1: eta} if k < last else {}
        if cycle and k == 0:
            against[last] = 1 - eta
        chances = {side.blocks[other]: chance for other, chance in against.items()}
        for tile in strip(block, side, {k: ratio} | dict.fromkeys(against, 1.0), 1.0, block.start):
            yield replace(tile, reversed=chances.get(tile.columns, 0.5))
