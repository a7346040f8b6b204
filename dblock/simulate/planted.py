"""Undirected block models: degree-corrected, or with covariates."""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from dblock.errors import InputError
from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator
from dblock.simulate.checks import (
    check_count,
    check_degree,
    check_job,
    check_range,
    in_node_order,
    nonnegative_array,
    reserve,
)
from dblock.simulate.nodes import draw_labels, draw_moves, draw_propensities
from dblock.simulate.sampling import sample
from dblock.simulate.simulation import Simulation
from dblock.simulate.tiles import Side, Tile, Tiling, strip
from dblock.storage.files import Location


@job()
def dcsbm(
    n_nodes: int,
    n_clusters: int,
    degree: float | None,
    *,
    store: Location | None = None,
    random_state: RandomState = 0,
    overwrite: bool = False,
    mixing: float = 0.5,
    spread: float = 4.0,
    imbalance: float = 1.0,
    block_matrix: ArrayLike | None = None,
    propensities: ArrayLike | None = None,
) -> Simulation:
    """Sample an undirected degree-corrected stochastic block model.

    Parameters
    ----------
    n_nodes, n_clusters : int
    degree : float or None
        The mean number of neighbours. With None, ``block_matrix`` is not rescaled.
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
    block_matrix : array of shape (n_clusters, n_clusters), optional
        B, in place of ``mixing``. An edge's probability is proportional to θ_i θ_j B[z_i, z_j].
    propensities : array of shape (n_nodes,), optional
        θ, in place of ``spread``. Sampling slows by the ratio of its largest value to its mean.
        A pandas Series is joined by its index: the nodes count from 0.

    Examples
    --------
    >>> planted = dcsbm(1000, 4, 20)
    >>> planted.graph.n_nodes, np.bincount(planted.labels).tolist()
    (1000, [250, 250, 250, 250])
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    check_degree(degree, n_nodes - 1, optional=block_matrix is not None)
    check_range("mixing", mixing, 0, 1)
    rng = generator(random_state)
    labels = draw_labels(n_nodes, n_clusters, rng, imbalance)
    if propensities is None:
        propensities = draw_propensities(n_nodes, spread, rng)
    theta = nonnegative_array("propensities", in_node_order(propensities, n_nodes), (n_nodes,))
    largest, side = float(theta.max()), Side.of(labels, theta / theta.max())
    del propensities, theta
    if block_matrix is None:
        model = _mixed(side, mixing)
    else:
        rates = nonnegative_array("block_matrix", block_matrix, (n_clusters, n_clusters))
        model = _from_matrix(side, largest**2 * rates)
    return Simulation(sample(model.scaled(model.scale_for(degree)), rng, store, overwrite), labels)


@job()
def ncsbm(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: RandomState = 0,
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


def _mixed(side: Side, mixing: float) -> Tiling:
    """Node i sends a share ``mixing`` of its θ_i to all nodes, and the rest to its own block."""
    volumes = side.block_weights[0]
    between = mixing / volumes.sum()
    return _planted(side, between + (1 - mixing) / np.where(volumes > 0, volumes, 1), between)


def _planted(side: Side, within: np.ndarray, between: float) -> Tiling:
    """An undirected model with a rate within each block, and one between any two."""
    tiles = [
        tile
        for k, block in enumerate(side.blocks)
        for tile in strip(block, side, {k: within[k]}, between, block.start)
    ]
    return Tiling("undirected", side, side, tiles)


def _from_matrix(side: Side, rates: np.ndarray) -> Tiling:
    if not np.allclose(rates, rates.T, atol=0):
        raise InputError("block_matrix must be symmetric, as the graph is undirected.")
    pairs = combinations_with_replacement(range(len(rates)), 2)
    tiles = [
        Tile(side.blocks[row], side.blocks[column], rates[row, column]) for row, column in pairs
    ]
    return Tiling("undirected", side, side, tiles)
