"""The block table: the profiles' counts of edges, summed by cluster."""

from typing import Any

import numpy as np

from dblock.clustering.block_model import information
from dblock.clustering.multilevel.level import Level
from dblock.clustering.profiles.profiles import Profiles
from dblock.clustering.profiles.rows import indicators
from dblock.tall.array import Tall

# Real connectomes have 0.4 to 2 nats, and labels that were fitted to noise have under 0.1.
LEAST_INFORMATION = 0.25


def block_table(level: Level, labels: np.ndarray) -> Any:
    """A row a type: the sum of its nodes' counts of edges to each type, and from each."""
    profiles = Profiles(level, labels)
    return profiles.counts().sum(sum_by_type, Tall.of(labels, level.cuts), profiles.k)


def information_per_edge(table: Any) -> float:
    """What the type at one end of an edge tells of the other, in nats, less what chance gives."""
    return float((information(table) - table.nnz / 2) / table.sum())


def sum_by_type(rows: Any, labels: np.ndarray, k: int) -> Any:
    """The sparse ``rows`` added up by label, as one row for each of the ``k`` types."""
    return (indicators(labels, k).T.tocsr() @ rows).astype(np.float64)
