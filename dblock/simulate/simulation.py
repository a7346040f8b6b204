"""What a simulator returns."""

from dataclasses import dataclass

import numpy as np

from dblock.graph.graph import Graph


@dataclass(frozen=True, eq=False)
class Simulation:
    """A sampled graph, and the truth behind it."""

    graph: Graph
    labels: np.ndarray
    """The cluster of each row of the adjacency matrix. In `scbm`, its sending cluster."""
    column_labels: np.ndarray | None = None
    """In `scbm`, the receiving cluster of each column."""
    covariates: np.ndarray | None = None
    """A row a node: the binary covariates of `ncsbm`, or the coordinates of `spatial`."""
    popularities: np.ndarray | None = None
    """In `pabm`, the n × K matrix Λ: i and j are joined with probability Λ[i, z_j] Λ[j, z_i]."""
