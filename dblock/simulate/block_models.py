"""The papers' block models. Each draws its nodes and lays out tiles for one sampler."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from dblock.errors import InputError
from dblock.runtime.files import Location
from dblock.runtime.job import job
from dblock.simulate.checks import (
    Seed,
    check_count,
    check_degree,
    check_job,
    check_range,
    generator,
    reserve,
)
from dblock.simulate.nodes import draw_labels, draw_moves, draw_propensities
from dblock.simulate.sampling import sample
from dblock.simulate.simulation import Simulation
from dblock.simulate.tiles import Side, Tile, Tiling, strip


@job()
def dcsbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: Seed = 0,
    overwrite: bool = False,
    mixing: float = 0.5,
    spread: float = 4.0,
    imbalance: float = 1.0,
) -> Simulation:
    """Sample an undirected degree-corrected stochastic block model.

    Parameters
    ----------
    n_nodes, n_clusters : int
    degree : float
        The mean number of neighbours.
    store : path or URL, optional
        Where to write the graph. By default it lives in scratch until it is dropped.
    random_state : int, Generator or None
        One seed gives one graph, on any workers.
    overwrite : bool
        Whether to replace a store that exists.
    mixing : float
        The share of edges that ignore the clusters. Some of those fall inside one by chance.
    spread : float
        The ratio of the largest degree correction to the smallest. 1 gives a plain block model.
    imbalance : float
        The ratio of the largest cluster's size to the smallest's.

    Examples
    --------
    >>> planted = dcsbm(1000, 4, 20)
    >>> planted.graph.n_nodes, np.bincount(planted.labels).tolist()
    (1000, [250, 250, 250, 250])
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    check_degree(degree, n_nodes - 1)
    check_range("mixing", mixing, 0, 1)
    rng = generator(random_state)
    labels = draw_labels(n_nodes, n_clusters, rng, imbalance)
    side = Side.of(labels, draw_propensities(n_nodes, spread, rng))
    volumes = side.block_weights[0]
    between = mixing / volumes.sum()
    model = _planted(side, between + (1 - mixing) / volumes, between)
    return Simulation(sample(model.scaled(model.scale_for(degree)), rng, store, overwrite), labels)


@job()
def scbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: Seed = 0,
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
    reserve(n_nodes + width * bipartite)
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


@job()
def ncsbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: Seed = 0,
    overwrite: bool = False,
    ratio: float | None = None,
    n_covariates: int | None = None,
    m1: float = 0.8,
    m2: float = 0.2,
    agreement: float = 1.0,
) -> Simulation:
    """Sample a node-contextualized block model (Binkiewicz, Vogelstein and Rohe, section 4).

    The binary covariates are the node columns ``covariate_0``, ``covariate_1``, ... of the store,
    and the result's ``covariates``.

    Parameters
    ----------
    ratio : float, optional
        The probability of an edge within a cluster over that between two. Under 1 the graph is
        not assortative. By default ``n_clusters + 1``, so that half the edges ignore the clusters.
    n_covariates : int, optional
        By default, ``n_clusters``. Covariate r marks cluster r modulo ``n_clusters``.
    m1, m2 : float
        The probability that a covariate is 1, in the cluster that it marks and in the others.
        Equal values give pure noise; 1 and 0 give one-hot covariates.
    agreement : float
        The share of nodes whose covariates follow their own cluster and not another.

    The others are those of `dcsbm`.
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    check_degree(degree, n_nodes - 1)
    ratio = n_clusters + 1 if ratio is None else ratio
    n_covariates = n_clusters if n_covariates is None else n_covariates
    check_range("ratio", ratio, 0)
    check_count("The number of covariates", n_covariates, 1)
    for name, share in {"m1": m1, "m2": m2, "agreement": agreement}.items():
        check_range(name, share, 0, 1)
    reserve(n_nodes, held=n_nodes * n_covariates)
    rng = generator(random_state)
    labels = draw_labels(n_nodes, n_clusters, rng)
    model = _planted(Side.of(labels, np.ones(n_nodes)), np.full(n_clusters, ratio), 1.0)
    model = model.scaled(model.scale_for(degree))
    followed = draw_moves(labels, n_clusters, 1 - agreement, rng)
    covariates = np.empty((n_covariates, n_nodes), np.int8)
    for r, covariate in enumerate(covariates):
        covariate[:] = rng.random(n_nodes) < np.where(followed == r % n_clusters, m1, m2)
    columns = {f"covariate_{r}": covariate for r, covariate in enumerate(covariates)}
    graph = sample(model, rng, store, overwrite, columns)
    return Simulation(graph, labels, covariates=covariates.T)


@job()
def dsbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: Seed = 0,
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


@job()
def pabm(
    n_nodes: int,
    n_clusters: int,
    degree: float | None = None,
    *,
    store: Location | None = None,
    random_state: Seed = 0,
    overwrite: bool = False,
    omega: float = 0.5,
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
        From 0, for no edge between clusters, to 1, for as many as within them.

    The others are those of `dcsbm`.
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    if degree is not None:
        check_degree(degree, n_nodes - 1)
    check_range("omega", omega, 0, 1)
    reserve(n_nodes, held=8 * n_nodes * n_clusters)
    rng = generator(random_state)
    labels = draw_labels(n_nodes, n_clusters, rng, imbalance)
    popularities = rng.random((n_clusters, n_nodes), np.float32)
    side = Side.of(labels, popularities)
    tiles = [
        Tile(side.blocks[own], side.blocks[other], 1 if own == other else omega**2, (other, own))
        for own, other in combinations_with_replacement(range(n_clusters), 2)
    ]
    model = Tiling("undirected", side, side, tiles)
    scale = 1.0 if degree is None else model.scale_for(degree)
    for cluster, layer in enumerate(popularities):
        layer *= np.sqrt(scale) * np.where(labels == cluster, 1, omega)
    graph = sample(model.scaled(scale), rng, store, overwrite)
    return Simulation(graph, labels, popularities=popularities.T)


def _planted(side: Side, within: np.ndarray, between: float) -> Tiling:
    """An undirected model with a rate within each block, and one between any two."""
    tiles = [
        tile
        for k, block in enumerate(side.blocks)
        for tile in strip(block, side, {k: within[k]}, between, block.start)
    ]
    return Tiling("undirected", side, side, tiles)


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


def _flow_tiles(side: Side, ratio: float, eta: float, cycle: bool) -> Iterator[Tile]:
    last = len(side.blocks) - 1
    for k, block in enumerate(side.blocks):
        against = {k + 1: eta} if k < last else {}
        if cycle and k == 0:
            against[last] = 1 - eta
        chances = {side.blocks[other]: chance for other, chance in against.items()}
        for tile in strip(block, side, {k: ratio} | dict.fromkeys(against, 1.0), 1.0, block.start):
            yield replace(tile, reversed=chances.get(tile.columns, 0.5))
