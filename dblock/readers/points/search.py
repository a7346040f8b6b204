"""Each point's nearest neighbours, by products of blocks. No more than a tile of them is held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dblock.graph.csr import readonly
from dblock.readers.points.blocks import Block, Points
from dblock.runtime.stops import check_stop

TILE_ROWS, TILE_COLUMNS = 1024, 2048
MOST_REMEASURED = 100  # neighbours. With more, measuring each again costs as much as the products.


@dataclass(frozen=True)
class Nearest:
    """The nearest candidates so far, in no order. -1 is none."""

    queries: Points
    lengths: np.ndarray
    distances: np.ndarray
    numbers: np.ndarray

    @classmethod
    def start(cls, queries: Points, count: int) -> Self:
        shape = len(queries), count
        distances, numbers = np.full(shape, np.inf), np.full(shape, -1, np.int32)
        return cls(queries, queries.squared_lengths(), distances, numbers)

    def meet(self, others: Points, span: slice, which: np.ndarray | None = None) -> None:
        """Try a ``span`` of some candidates, for all the queries or for some."""
        from dblock.readers.points.nearest_kernel import keep_nearest

        queries = self._for_kernel(self.queries.numbers, self.lengths, self.queries.rows)
        chosen = np.arange(len(self.queries)) if which is None else which
        # With few dimensions a product is quick, and waits on memory unless its tile is small.
        height = int(np.clip(2 * others.rows.shape[1], 128, TILE_ROWS))
        for columns in _pieces(span.start, span.stop, TILE_COLUMNS):
            means = None if others.means is None else others.means[columns]
            some = Points(others.numbers[columns], others.rows[columns], means)
            candidates = self._for_kernel(some.numbers, some.squared_lengths(), some.rows)
            for rows in _pieces(0, len(chosen), height):
                check_stop()
                products = self.queries.products(rows if which is None else which[rows], some)
                heaps = self.distances, self.numbers
                keep_nearest(products, chosen[rows], queries, candidates, *heaps)

    def _for_kernel(self, numbers: np.ndarray, lengths: np.ndarray, rows: Any) -> tuple:
        if not isinstance(rows, np.ndarray) or self.numbers.shape[1] > MOST_REMEASURED:
            rows = np.empty((0, 0), np.float32)
        return tuple(readonly(numbers, lengths, rows))


def exact(blocks: Sequence[Block], count: int, queries: Points) -> Nearest:
    nearest = Nearest.start(queries, count)
    for block in blocks:
        nearest.meet(block.read(), slice(0, block.shape[0]))
    return nearest


def own_first(blocks: Sequence[Any], number: int) -> list[Any]:
    """Near rows are often near points, and those rule the most candidates out."""
    return [*blocks[number:], *blocks[:number]]


def _pieces(start: int, stop: int, most: int) -> Iterator[slice]:
    size = -(-(stop - start) // max(-(-(stop - start) // most), 1))
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size or 1))
