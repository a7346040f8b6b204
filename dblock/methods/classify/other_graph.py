"""``classify`` where the known labels are those of another graph."""

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.graph.ids import find
from dblock.methods.classify.known import Known
from dblock.methods.classify.partners import by_partners
from dblock.methods.classify.transfer import Reference
from dblock.resume.iteration import stage
from dblock.runtime.job import note

SAME_IDS = 0.5  # the share of labels that must agree by id, unaided, for ids to mean the same


def from_other_graph(
    graph: Graph, other: Graph, known: Known, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    """Labels, confidence, and how many of the graph's own nodes were known.

    ``known`` has the other graph's nodes, and then this one's, by their ids.
    """
    if graph.bipartite or other.bipartite or graph.directed != other.directed:
        raise InputError(
            f"The two graphs must both be directed, or both undirected. The new one has {graph}, "
            f"and the known one {other}. Import both with --directed, or with --undirected."
        )
    theirs, mine = np.split(known.codes, [other.n_nodes])
    level, known_level, nobody = Level.of(graph), Level.of(other), np.full_like(mine, -1)
    if not (share := np.mean(theirs[known_level.degrees > 0] >= 0)):
        raise InputError("No node of the known graph has both a label and an edge. Check the ids.")
    note(
        f"Known: {np.count_nonzero(theirs >= 0):,} of {other.n_nodes:,} nodes, in the other graph."
    )
    if share < 0.5:
        note("Most of those have no label, so they are first labelled by their partners.")
        theirs = by_partners(known_level, theirs, rng)[0]
    reference = Reference.of(known_level, theirs, len(known.names))

    is_shared = find(graph.node_ids, other.node_ids) >= 0
    fixed = nobody if is_shared.any() else mine
    matched = reference.match(level, fixed, nobody)
    if is_shared.any() and (mine >= 0).any():  # Two graphs that both count from 0 share ids too.
        agreement = np.mean((matched.labels == mine)[mine >= 0])
        chance = _agreement_by_chance(mine[mine >= 0], matched.labels[mine >= 0])
        if agreement - chance >= SAME_IDS * (1 - chance):
            note(f"Unaided, {agreement:.0%} of the known ids get their own label, so ids serve.")
            fixed = np.where(is_shared, -1, mine)
            with stage("by-id"):
                matched = reference.match(level, fixed, np.where(is_shared, mine, -1))
        else:
            note("The two graphs have ids in common that are not the same nodes, so none is used.")
    labels = np.where(fixed < 0, reference.named(matched), fixed)
    confidence = np.where(fixed < 0, matched.confidence * (labels >= 0), 1)
    return labels, confidence, int(np.count_nonzero(fixed >= 0))


def _agreement_by_chance(first: np.ndarray, second: np.ndarray) -> float:
    size = max(first.max(), second.max()) + 2
    counts = (np.bincount(labels + 1, minlength=size) for labels in (first, second))
    return float(np.dot(*counts) / len(first) ** 2)
