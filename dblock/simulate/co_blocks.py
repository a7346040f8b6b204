"""The stochastic co-block model, in which a node sends and receives in separate blocks."""

from collections.abc import Iterator

import numpy as np

from dblock.errors import InputError
from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator
from dblock.simulate.checks import check_count, check_degree, check_job, check_range, reserve
from dblock.simulate.nodes import draw_labels, draw_propensities
from dblock.simulate.sampling import sample
from dblock.simulate.simulation import Simulation
from dblock.simulate.tiles import Side, Tile, Tiling, strip
from dblock.storage.files import Location


@job()
def scbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: RandomState = 0,
    overwrite: bool = False,
    n_columns: int | None = None,
    n_column_clusters: int | None = None,
    mixing: float = 0.3,
    spread: float = 4.0,
    movers: float | None = None,
) -> Simulation:
    """Sample a stochastic co-block model (Rohe, Qin and Yu), directed or bipartite.

    Sending cluster k favours receiving cluster k. Where one side has more clusters, they are
    spaced evenly along the other's, and each favours the two between which it falls.
    ``labels`` are the sending clusters, and ``column_labels`` the receiving ones.

    Parameters
    ----------
    degree : float
        The mean out-degree of a row.
    n_columns : int, optional
        Makes the graph bipartite, with ``n_nodes`` rows and this many columns.
    n_column_clusters : int, optional
        The number of receiving clusters. By default, ``n_clusters``.
    movers : float, optional
        The share of nodes that receive in another cluster than they send in. By default a
        node's two clusters are independent.

    The others are those of `dcsbm`.
    """
    bipartite, width = n_columns is not None, n_nodes if n_columns is None else n_columns
    n_receiving = n_clusters if n_column_clusters is None else n_column_clusters
    check_job(n_nodes, n_clusters, store, overwrite)
    check_count("The number of columns", width, 1)
    check_count("The number of receiving clusters", n_receiving, 1, width)
    reserve(n_nodes + width * bipartite, held=24 * width)  # a second side, and the transpose
    check_degree(degree, width if bipartite else width - 1)
    check_range("mixing", mixing, 0, 1)
    rng = generator(random_state)
    sending = draw_labels(n_nodes, n_clusters, rng)
    if movers is None:
        receiving = draw_labels(width, n_receiving, rng)
    elif bipartite or n_receiving != n_clusters:
        raise InputError("movers needs the same nodes and clusters on both sides. Leave it out.")
    else:
        check_range("movers", movers, 0, 1)
        receiving = sending.copy()
        chosen = rng.choice(n_nodes, round(movers * n_nodes), replace=False)
        receiving[chosen] = _exchanged(sending[chosen])
    rows = Side.of(sending, draw_propensities(n_nodes, spread, rng))
    columns = Side.of(receiving, draw_propensities(width, spread, rng))
    tiles = list(_co_block_tiles(rows, columns, mixing))
    model = Tiling("bipartite" if bipartite else "directed", rows, columns, tiles)
    graph = sample(model.scaled(model.scale_for(degree)), rng, store, overwrite)
    return Simulation(graph, sending, column_labels=receiving)


def _co_block_tiles(rows: Side, columns: Side, mixing: float) -> Iterator[Tile]:
    counts = len(rows.blocks), len(columns.blocks)
    volumes = columns.block_weights[0]
    # Both sides' clusters stand evenly on one line, where those of the smaller side are 1 apart.
    senders, receivers = (np.linspace(0, min(counts) - 1, count) for count in counts)
    background = mixing / volumes.sum()
    for block, place in zip(rows.blocks, senders, strict=True):
        favour = np.maximum(1 - np.abs(receivers - place), 0)
        rates = background + (1 - mixing) * favour / (favour @ volumes)
        yield from strip(block, columns, {k: rates[k] for k in favour.nonzero()[0]}, background)


def _exchanged(labels: np.ndarray) -> np.ndarray:
    """The same labels, dealt so that no node keeps its own unless one cluster holds over half."""
    order = np.argsort(labels, kind="stable")
    dealt = np.empty_like(labels)
    dealt[order] = np.roll(labels[order], np.bincount(labels).max(initial=0))
    return dealt
