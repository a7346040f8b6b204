"""The two rules, and the choice between them by known labels that are held back."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from dblock.clustering.multilevel.coarse import block_model
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted
from dblock.clustering.profiles.table import LEAST_INFORMATION, block_table, information_per_edge
from dblock.graph.graph import Graph
from dblock.methods.classify.diffusion import by_diffusion
from dblock.methods.classify.partners import by_partners, ranks_within_labels
from dblock.resume.iteration import stage
from dblock.runtime.job import current_job

FOLDS = 5
ENOUGH_HELD, DECISIVE = 150, 3  # It stops early once 150 nodes show a lead of 3 deviations.
ASSORTATIVE = 0.1  # the modularity from which labels count as communities


class Rule(StrEnum):
    LIKE = "like links to like"
    PARTNERS = "like links to the same partners"

    def apply(
        self, graph: Graph, known: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Labels and confidence. A node with no path to a known one gets -1."""
        if self is Rule.LIKE:
            labels, confidence = by_diffusion(graph, known)
        else:
            labels, confidence = by_partners(Level.of(graph), known, rng)
        components = graph.components()
        labels = np.where((np.bincount(components, known >= 0) > 0)[components], labels, -1)
        return labels, np.where(known < 0, confidence * (labels >= 0), 1)


@dataclass(frozen=True)
class Trial:
    rule: Rule
    truths: np.ndarray
    """The labels that were held back. There are none if no label is known twice."""
    guesses: dict[Rule, np.ndarray]


def choose_rule(graph: Graph, known: np.ndarray, rng: np.random.Generator) -> Trial:
    """Cross-validation, among the labels that are known for two nodes or more."""
    current_job().progress.phase("Holding labels back")
    nodes = ranks_within_labels(known, rng)[0]
    nodes = nodes[np.bincount(known[nodes])[known[nodes]] > 1]
    truths, guesses, lead = known[:0], np.empty((2, 0), known.dtype), 0.0
    for fold in range(min(FOLDS, len(nodes))):
        held, rest = nodes[fold::FOLDS], known.copy()
        rest[held] = -1
        with stage(f"fold-{fold}"):
            guessed = [rule.apply(graph, rest, rng)[0][held] for rule in Rule]
        truths, guesses = np.append(truths, known[held]), np.hstack([guesses, guessed])
        right = guesses == truths
        # McNemar's statistic: only the nodes on which the rules differ count.
        lead = (right[1].sum() - right[0].sum()) / np.sqrt(max((right[0] != right[1]).sum(), 1))
        if right.shape[1] >= ENOUGH_HELD and (
            abs(lead) > DECISIVE or right.shape[1] > 10 * ENOUGH_HELD
        ):
            break
    partners = lead > 0 if abs(lead) > 1.5 else _look_like_types(graph, known, rng)
    return Trial(
        Rule.PARTNERS if partners else Rule.LIKE, truths, dict(zip(Rule, guesses, strict=True))
    )


@stage("close-call")
def _look_like_types(graph: Graph, known: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether the labels by partners tell where edges go, and are not communities."""
    labels, level = compacted(Rule.PARTNERS.apply(graph, known, rng)[0]), Level.of(graph)
    model = block_model(level, labels)
    if not model.edges or model.modularity >= ASSORTATIVE:
        return False
    return information_per_edge(block_table(level, labels)) >= LEAST_INFORMATION
