"""How well clusters explain the edges and the covariates, as log-likelihoods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from dblock.clustering.block_model import BlockModel, information
from dblock.clustering.multilevel.coarse import block_model
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.pieces import Piece
from dblock.tall.array import Tall

# Covariates with clusters of their own can outweigh any graph, given enough columns. On real
# graphs, those that helped kept more than this share of the edges' evidence.
LEAST_KEPT = 0.85
# Faint clusters are partly noise, and may be all noise unless they explain some of the covariates.
LEAST_KEPT_OF_FAINT, CONFIRMING = 0.5, 0.06
# Clusters can simply copy a few covariates, such as an atlas, and so explain them however wrong
# they are. Against clear clusters of the graph, that gain counts for half.
FEW_ENTRIES, COPIED_CREDIT = 8, 0.5
LEAST_VARIANCE = 0.05  # of a column's. Without it, one that is constant in clusters would be all.


@dataclass(frozen=True)
class Evidence:
    edges: BlockModel
    covariates: float
    """What a multinomial over the sparse columns, and a Gaussian for each dense one, gain."""

    @classmethod
    def of(cls, level: Level, x: CovariateMatrix, labels: np.ndarray) -> Self:
        """Of the nodes whose label is not -1."""
        model = block_model(level, labels := compacted(labels))
        tall_labels, sizes = Tall.of(labels, x.cuts), model.sizes
        counts, sums, squares = x.pieces.sum(_cluster_moments, tall_labels, len(sizes))
        return cls(model, information(counts) + _gaussian_gain(sizes, sums, squares))

    @property
    def faint(self) -> bool:
        return not self.edges.beats_chance

    def gain(self, alone: "Evidence", x: CovariateMatrix) -> float:
        """How much likelier these clusters are than the graph's own, in nats a node."""
        copied = not alone.faint and x.n_entries < FEW_ENTRIES * x.described.sum()
        covariates = (COPIED_CREDIT if copied else 1) * (self.covariates - alone.covariates)
        return (self.edges.score - alone.edges.score + covariates) / self.edges.sizes.sum()

    def kept(self, alone: "Evidence") -> float:
        """What these clusters explain of the edges, over what the graph's own do."""
        return self.edges.explained / (alone.edges.explained or 1)

    def breaks_up(self, alone: "Evidence") -> bool:
        """Whether these clusters give up too much of what the graph alone shows."""
        if not alone.faint:
            return self.kept(alone) < LEAST_KEPT
        confirmed = alone.covariates > CONFIRMING * self.covariates
        return confirmed and self.kept(alone) < LEAST_KEPT_OF_FAINT


def members_of(labels: np.ndarray, k: int) -> Any:
    """Zᵀ, in which a label of -1 has an empty column."""
    placed = np.flatnonzero(labels >= 0)
    return sparse.csr_array((np.ones(len(placed)), (labels[placed], placed)), (k, len(labels)))


def _gaussian_gain(sizes: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> float:
    n = sizes.sum()
    total = squares - sums.sum(axis=0) ** 2 / n
    within = squares - (sums**2 / np.maximum(sizes, 1)[:, None]).sum(axis=0)
    left = np.divide(within, total, out=np.ones(len(total)), where=total > 1e-9 * squares)
    return float(-n / 2 * np.log(np.maximum(left, LEAST_VARIANCE)).sum())


def _cluster_moments(pieces: Sequence[Piece], labels: np.ndarray, k: int) -> tuple[Any, ...]:
    """By cluster, the sparse columns' counts and the dense ones' sums; and the latter's squares."""
    widths = pieces[0].widths
    counts, sums, squares = sparse.csr_array((k, widths[1])), np.zeros((k, widths[0])), 0
    for piece in pieces:
        (dense, matrix), z = piece.load(), members_of(labels[piece.rows], k)
        matrix.data, values = np.ones(matrix.nnz), dense.astype(np.float64)
        counts, sums = counts + z @ matrix, sums + z @ values
        squares = squares + (z @ values**2).sum(axis=0)
    return counts, sums, squares
