"""The default form: covariates count only where the evidence puts them above the graph alone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dblock.clustering.components import Components
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.operators import Operator
from dblock.methods.casc.alone import Clustering
from dblock.methods.casc.axes import DIRECTIONS, Axes
from dblock.methods.casc.choice import SIGNIFICANT
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.evidence import Evidence
from dblock.methods.casc.paper import papers_form
from dblock.methods.casc.smoothing import VECTORS_PER_CLUSTER, smoothed_form
from dblock.methods.casc.strays import with_strays
from dblock.resume.iteration import stage
from dblock.runtime.job import note

FEWEST_DIRECTIONS = 16  # Smoothed, a few columns would only blur the nodes' own values.
MARGIN = 0.05  # nats a node. Clusters that were fitted to covariates gain a little on any.


def weighed(
    graph: Graph,
    laplacian: Operator,
    x: CovariateMatrix,
    axes: Axes,
    alone: Clustering,
    agreement: float,
    asked: dict[str, Any],
    rng: np.random.Generator,
) -> Clustering:
    """The likeliest of the graph alone and the forms that suit these covariates."""
    if abs(agreement) < SIGNIFICANT or alone.k < 2:
        reason = (
            f"linked nodes' covariates are as alike as by chance ({agreement:+.1f} deviations)"
            if alone.k > 1
            else "there is one cluster"
        )
        note(f"Form: the graph alone, since {reason}.")
        return with_strays(alone, x, axes)

    # The small components that are clusters of the graph alone stay so under any form.
    in_large = Components.of(graph, asked["n_clusters"]).in_large
    small = compacted(np.where(in_large, -1, alone.labels))
    large = replace(alone, labels=compacted(np.where(in_large, alone.labels, -1)))
    k = (asked["n_clusters"] or alone.k) - (alone.k - large.k)

    def candidates(faint: bool) -> Iterator[Clustering]:
        enough = min(max(VECTORS_PER_CLUSTER * k, FEWEST_DIRECTIONS), DIRECTIONS)
        if smooth := agreement > 0 and axes.rank >= enough:
            yield smoothed_form(graph, x, axes, large, k, asked["normalize_rows"], rng)
        if faint or not smooth:  # Along edges that are mostly noise, smoothing helps little.
            form = "assortative" if agreement > 0 else "squared"
            with stage("paper"):
                clustering = papers_form(graph, laplacian, x, k, asked | {"form": form}, rng)[0]
            yield clustering

    evidence_alone = Evidence.of(level := Level.of(graph), x, large.labels)
    best, most, verdicts = alone, MARGIN, []
    for candidate in candidates(evidence_alone.faint):
        other = Evidence.of(level, x, np.where(large.labels < 0, -1, candidate.labels))
        gain, kept = other.gain(evidence_alone, x), other.kept(evidence_alone)
        verdicts.append(
            f"the {candidate.form} form gains {gain:+.2f} nats a node (it needs {MARGIN}), "
            "and keeps "
            f"{kept:.0%} of what the edges show"
            + (", too little" if other.breaks_up(evidence_alone) else "")
        )
        if gain > most and not other.breaks_up(evidence_alone):
            best, most = candidate, gain
    name = "the graph alone" if best is alone else best.form
    note(f"Form: {name}. Against the graph alone, {'; '.join(verdicts)}.")
    if best is alone:
        return with_strays(replace(alone, curve=candidate.curve), x, axes)
    labels = number_by_size(np.where(small < 0, best.labels, best.k + small))
    return replace(best, labels=labels, confidence=np.where(small < 0, best.confidence, 1))
