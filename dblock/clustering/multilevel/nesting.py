"""From clusters and fine clusters that disagree at their borders, to a tree with both in it."""

import numpy as np

from dblock.clustering.components import Components
from dblock.clustering.multilevel.coarse import cluster_weights, coarsened
from dblock.clustering.multilevel.fine import FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted, inherited
from dblock.clustering.multilevel.sums import grow, heaviest, of_clusters, paired
from dblock.clustering.multilevel.tree import Tree, affinity_linkage
from dblock.graph.graph import Graph
from dblock.resume.iteration import stage


def nested_tree(
    level: Level,
    labels: np.ndarray,
    fine: np.ndarray,
    finer: np.ndarray | None = None,
    *,
    connect: bool,
) -> tuple[Tree, np.ndarray]:
    """A tree of about as many leaves as there are ``fine`` clusters, and its cut at K: ``labels``.

    With ``connect``, each cluster keeps only its largest piece, and the rest join their neighbours.
    No leaf crosses a border of any ``finer`` clusters, so that a cut can give those too.
    It takes two passes, since all is decided on *atoms*: the connected pieces of the nodes that
    share both a cluster and a fine cluster.
    """
    atoms = level.pieces(paired(labels if finer is None else paired(labels, finer), fine))
    coarse, atom_labels = coarsened(level, atoms), of_clusters(atoms, labels)
    anywhere, volumes = np.zeros_like(atom_labels), coarse.degrees
    kept, pieces = np.ones(len(atom_labels), bool), atom_labels
    if connect:
        pieces = coarse.pieces(atom_labels)
        sizes, largest = np.bincount(pieces, volumes), np.zeros(pieces.max() + 1, bool)
        for groups in atom_labels, coarse.pieces(anywhere):  # A component must keep some piece too.
            largest[heaviest(of_clusters(pieces, groups), sizes)] = True
        kept = largest[pieces]
        atom_labels = grow(coarse, np.where(kept, atom_labels, -1), anywhere)

    seeds = np.zeros(len(atom_labels), bool)
    seeds[np.argsort(-volumes, kind="stable")[: fine.max() + 1]] = True
    seeds[heaviest(pieces, volumes)] = True
    seeds, homes = seeds & kept, atom_labels
    if finer is not None:
        homes = coarse.pieces(paired(atom_labels, of_clusters(atoms, finer)))
        seeds[heaviest(homes, volumes)] = True
    leaves = grow(coarse, compacted(np.where(seeds, np.arange(len(atom_labels)), -1)), homes)
    leaves = np.where(
        leaves < 0, leaves[heaviest(atom_labels, volumes)][atom_labels], leaves
    )  # none is in reach
    linkage = affinity_linkage(cluster_weights(coarse, leaves), of_clusters(leaves, atom_labels))
    return Tree(inherited(leaves, atoms), linkage), inherited(atom_labels, atoms)


@stage("levels")
def finer_tree(graph: Graph, labels: np.ndarray, leaves: int, rng: np.random.Generator) -> Tree:
    """A tree with at least ``leaves`` leaves, if there are enough nodes. No label changes."""
    fine = FineClusters.of(level := Level.of(graph), Components.of(graph, leaves), leaves, rng)
    return nested_tree(level, labels, fine.labels, connect=False)[0]
