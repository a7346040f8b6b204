"""The rows of X that a worker's slabs name, and those slabs renumbered to match."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dblock.graph.csr import Cuts, Slab
from dblock.linalg.product.alignment import WINDOW
from dblock.tall.blocks import evaluate

WORD = 64
NEARLY_ALL = 0.95  # A block with this share of its rows named is sent whole, with no picking.


@dataclass(frozen=True)
class NamedColumns:
    """A set of columns, at a bit and a half for each column of the matrix."""

    bits: np.ndarray
    before: np.ndarray
    """How many are named before each word of the bits, and then how many in all."""

    @classmethod
    def by(cls, cuts: Cuts, numbers: Sequence[int], *slabs: Any) -> "NamedColumns":
        """The columns that some slabs name, and those of the blocks that the worker holds."""
        from dblock.linalg.product.tile_kernels import mark

        marked = np.zeros(cuts[-1] + -cuts[-1] % WORD, bool)
        for slab in slabs:  # One is alive at a time.
            mark(evaluate(slab).indices, marked)
        for block in range(len(cuts) - 1):
            rows = marked[cuts[block] : cuts[block + 1]]
            if block in numbers or np.count_nonzero(rows) >= NEARLY_ALL * len(rows):
                rows[:] = True
        bits = np.packbits(marked, bitorder="little").view("<u8")
        return cls(bits, np.append(0, np.bitwise_count(bits).cumsum()).astype(np.int32))

    def __sizeof__(self) -> int:
        return self.bits.nbytes + self.before.nbytes

    def within(self, start: int, stop: int) -> np.ndarray:
        """The named columns of a range, counted from its start."""
        octets = self.bits.view(np.uint8)[start // 8 : -(-stop // 8)]
        marked = np.unpackbits(octets, bitorder="little")[start % 8 :][: stop - start]
        return np.flatnonzero(marked).astype(np.int32)

    def counts(self, cuts: Cuts) -> np.ndarray:
        """How many are named in each block."""
        return np.diff(np.append(self._ranks(np.array(cuts[:-1], np.int32)), self.before[-1]))

    def renumbered(self, slab: Slab) -> Slab:
        """A slab whose columns count the named ones alone."""
        return replace(slab, indices=self._ranks(slab.indices))

    def windows(self) -> np.ndarray:
        """Where each window of the matrix's columns ends, in the new numbers."""
        return np.append(self.before[:: WINDOW // WORD][1:], self.before[-1]).astype(np.int64)

    def _ranks(self, columns: np.ndarray) -> np.ndarray:
        from dblock.linalg.product.tile_kernels import ranks

        return ranks(columns, self.bits, self.before)
