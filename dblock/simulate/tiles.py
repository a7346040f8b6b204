"""The form that every block model takes: tiles in which the edge probabilities have rank 1.

With rows and columns sorted by block, the pair (i, j) of a tile is an edge with probability
min(1, rate × weight of i × weight of j), independently of every other pair.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from dblock.errors import InputError

# Probabilities stop at 1. The other pairs make up for that, but past this share of the edges the
# graph would no longer be the model's.
MOST_CAPPED = 0.05


@dataclass(frozen=True, eq=False)
class Side:
    """The rows or the columns of a matrix, sorted by block."""

    labels: np.ndarray
    """Each node's block."""
    nodes: np.ndarray
    """The node at each position."""
    blocks: list[range]
    """The positions of each block."""
    weights: np.ndarray
    """Layers of weights from 0 to 1, end to end, each with a weight a position."""

    @classmethod
    def of(cls, labels: np.ndarray, weights: np.ndarray) -> Self:
        """Sort nodes whose ``weights`` are a vector, or a matrix with a layer in each row."""
        nodes = np.argsort(labels, kind="stable").astype(np.int32)
        bounds = [0, *np.cumsum(np.bincount(labels)).tolist()]
        blocks = [range(start, stop) for start, stop in pairwise(bounds)]
        return cls(
            labels, nodes, blocks, weights.astype(np.float32, copy=False)[..., nodes].ravel()
        )

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def block_weights(self) -> np.ndarray:
        """The sum of the weights in each layer and block."""
        starts = [block.start for block in self.blocks]
        layers = self.weights.reshape(-1, len(self))
        return np.array([np.add.reduceat(layer, starts, dtype=float) for layer in layers])


@dataclass(frozen=True)
class Tile:
    rows: range
    columns: range
    rate: float
    layers: tuple[int, int] = (0, 0)
    """Which of their weights the rows and the columns use here."""
    reversed: float = 0.0
    """The chance that an edge runs from its column to its row."""

    def weights(self, rows: np.ndarray, columns: np.ndarray, n: int) -> list[np.ndarray]:
        """This tile's part of each side's weights, whose layers are ``n`` long."""
        sides = zip((rows, columns), (self.rows, self.columns), self.layers, strict=True)
        return [all_[layer * n + span.start : layer * n + span.stop] for all_, span, layer in sides]


@dataclass(frozen=True, eq=False)
class Tiling:
    """A block model. Pairs that no tile covers have no edge, and no node has a loop."""

    kind: Literal["undirected", "oriented", "directed", "bipartite"]
    """An oriented graph is directed, with at most one edge between two nodes."""
    rows: Side
    columns: Side
    tiles: list[Tile]

    @property
    def upper(self) -> bool:
        """Whether only the pairs above the diagonal are tried."""
        return self.kind in ("undirected", "oriented")

    def expected_edges(self, scale: float = 1.0, *, capped: bool = True) -> float:
        """The mean number of edges, were every rate multiplied by ``scale``."""
        return sum(self._expected(tile, scale * tile.rate, capped) for tile in self.tiles)

    def scaled(self, scale: float) -> Self:
        return replace(self, tiles=[replace(tile, rate=scale * tile.rate) for tile in self.tiles])

    def scale_for(self, degree: float | None) -> float:
        """The factor of the rates at which a row has ``degree`` entries on average.

        With None it is 1, provided that the rates are probabilities as they stand.
        """
        from scipy.optimize import brentq

        edges_per_degree = len(self.rows) / (2 if self.kind == "undirected" else 1)
        uncapped, peak = self.expected_edges(capped=False), max(tile.rate for tile in self.tiles)
        if uncapped <= 1e-12 * peak:  # Taking the loops away leaves rounding errors.
            raise InputError(
                "These parameters allow no edge. Ask for fewer or more mixed clusters."
            )
        wanted = uncapped if degree is None else degree * edges_per_degree
        scale = wanted / uncapped
        if self.expected_edges(scale) >= wanted * (1 - 1e-6):
            return scale
        if degree is None:
            raise InputError("Some edge probabilities are above 1. Lower them, or give a degree.")
        highest = scale / (1 - MOST_CAPPED)
        if self.expected_edges(highest) >= wanted:
            return brentq(lambda s: self.expected_edges(s) - wanted, scale, highest)
        limit = brentq(
            lambda s: self.expected_edges(s) / (s * uncapped) - (1 - MOST_CAPPED),
            1 / peak,
            highest,
        )
        most = math.floor(10 * self.expected_edges(limit) / edges_per_degree) / 10
        raise InputError(
            f"A degree of {degree:g} needs edge probabilities above 1 in this model. Ask for a "
            f"degree of at most {most:g}, or for more nodes or fewer clusters."
        )

    def _expected(self, tile: Tile, rate: float, capped: bool) -> float:
        left, right = tile.weights(self.rows.weights, self.columns.weights, len(self.rows))
        cap = 1.0 if capped else math.inf
        if rate > cap:
            total = _capped_sum(rate * left.astype(float), right)
        else:
            total = rate * left.sum(dtype=float) * self._column_weight(tile)
        if self.kind != "bipartite":
            diagonal = self._own_columns[tile.rows.start : tile.rows.stop] - tile.columns.start
            loops = (diagonal >= 0) & (diagonal < len(right))
            chances = rate * left[loops].astype(float) * right[diagonal[loops]]
            total -= np.minimum(chances, cap).sum()
        return total / 2 if self.upper and tile.rows == tile.columns else total

    def _column_weight(self, tile: Tile) -> float:
        first, last = np.searchsorted(self._column_starts, [tile.columns.start, tile.columns.stop])
        return self.columns.block_weights[tile.layers[1], first:last].sum()

    @cached_property
    def _column_starts(self) -> np.ndarray:
        return np.array([block.start for block in self.columns.blocks])

    @cached_property
    def _own_columns(self) -> np.ndarray:
        """For each row, the column of the same node."""
        positions = np.empty_like(self.columns.nodes)
        positions[self.columns.nodes] = np.arange(len(positions), dtype=np.int32)
        return positions[self.rows.nodes]


def strip(
    rows: range, columns: Side, rates: Mapping[int, float], background: float, start: int = 0
) -> Iterator[Tile]:
    """Tile ``rows`` from the column ``start`` on: some blocks at ``rates``, the rest alike."""
    for block, rate in sorted(rates.items()):
        span = columns.blocks[block]
        if start < span.start:
            yield Tile(rows, range(start, span.start), background)
        yield Tile(rows, span, rate)
        start = span.stop
    if start < len(columns):
        yield Tile(rows, range(start, len(columns)), background)


def _capped_sum(left: np.ndarray, right: np.ndarray) -> float:
    """The sum of min(1, l × r) over all pairs, without forming them."""
    right = np.sort(right).astype(float)
    left = left[left > 0]
    below = np.searchsorted(right, 1 / left)
    return left @ np.append(0, np.cumsum(right))[below] + (len(right) - below).sum()
