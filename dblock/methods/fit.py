"""What a method finds, before it becomes a `Result` and an estimator's attributes."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dblock.clustering.components import Components
from dblock.clustering.multilevel.tree import Tree


@dataclass(frozen=True, eq=False)
class Fit:
    labels: np.ndarray
    confidence: np.ndarray
    embedding: Any
    spectrum: np.ndarray
    tree: Tree | None = None
    receiving: np.ndarray | None = None
    """Each node's receiving cluster, if ``labels`` are sending clusters."""
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    """Further columns of the labels file."""
    details: dict[str, Any] = field(default_factory=dict)
    """Findings to save and report: arrays, Arrow tables, numbers and text."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """The fitted attributes that only this method has, such as ``eigenvalues_``."""
    estimator: Any = None
    """The estimator that did the work, if it was chosen by another."""

    @property
    def n_clusters(self) -> int:
        return 1 + max(
            int(side.max()) for side in (self.labels, self.receiving) if side is not None
        )

    def sides(self, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The labels of the adjacency matrix's rows, and of its columns."""
        if self.receiving is not None:
            return self.labels, self.receiving
        return both_sides(self.labels, n_rows)

    def labels_file(self) -> dict[str, np.ndarray]:
        """The columns of the labels file after the ids."""
        clusters = {"cluster": self.labels}
        if self.receiving is not None:
            clusters = {"send_cluster": self.labels, "receive_cluster": self.receiving}
        return clusters | {"confidence": self.confidence.round(4)} | self.columns

    def with_components(self, components: Components, k: int | None) -> Self:
        """With a cluster for each small component, as far as K leaves room."""
        labels = components.completed(self.labels, k)
        confidence = np.where(self.labels < 0, labels >= 0, self.confidence)
        return replace(self, labels=labels, confidence=confidence)


def both_sides(labels: np.ndarray, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A bipartite graph has more nodes than rows. In any other, a node is a row and a column."""
    return (labels[:n_rows], labels[n_rows:]) if len(labels) > n_rows else (labels, labels)


def fitted(**findings: Any) -> dict[str, Any]:
    """Findings under the names of fitted attributes, which end in an underscore."""
    return {f"{name}_": value for name, value in findings.items()}
