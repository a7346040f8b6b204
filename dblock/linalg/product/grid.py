"""A matrix divided in two dimensions: which worker takes which tile, and what that costs."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dblock.graph.csr import Cuts
from dblock.linalg.product.alignment import WINDOW
from dblock.tall.blocks import even_places, homes


@dataclass(frozen=True)
class RowBytes:
    """The size of one row as it travels."""

    x: int
    sums: int


@dataclass(frozen=True)
class Grid:
    """Workers in groups. A group's panel of columns is the rows of X that it holds itself."""

    cuts: Cuts
    columns: Cuts
    firsts: tuple[int, ...]
    """The first slab that each group holds, and then the number of slabs."""

    @classmethod
    def possible(cls, cuts: Cuts, columns: Cuts) -> list["Grid"]:
        """One for each number of groups that could be the best."""
        starts = np.unique(homes(len(cuts) - 1), return_index=True)[1]
        grids = []
        for count in range(2, math.isqrt(len(starts)) + 1):
            firsts = starts[np.arange(count) * len(starts) // count].tolist()
            grids.append(cls(cuts, columns, (*firsts, len(cuts) - 1)))
        return [grid for grid in grids if all(grid.panels)]

    @property
    def panels(self) -> list[range]:
        shares, blocks = np.divide(self.firsts[:-1], self.firsts[-1]), len(self.columns) - 1
        starts = np.interp(shares * blocks, range(blocks + 1), self.columns)
        bounds = [*(WINDOW * round(start / WINDOW) for start in starts), self.columns[-1]]
        return [range(*span) for span in pairwise(bounds)]

    def places(self, group: int) -> list[float]:
        """Where each slab's tile goes in a group: to the slab that stands there as it does at home.

        So one worker's sums all pass to the same worker or two.
        """
        even = even_places(self.firsts[-1])
        members = even[self.firsts[group] : self.firsts[group + 1]]
        shares = (even_places(stop - start) for start, stop in pairwise(self.firsts))
        return [members[int(share * len(members))] for some in shares for share in some]

    def traffic(self, size: RowBytes) -> int:
        """The bytes that all workers receive in a pass."""
        others = [count - 1 for count in self._group_sizes()]
        sent = sum(count * len(panel) for count, panel in zip(others, self.panels, strict=True))
        # Sums pass through every group, and the last one returns those that are not its own.
        handed = (len(others) - 1) * self.cuts[-1] + self.cuts[self.firsts[-2]]
        return sent * size.x + handed * size.sums

    def memory(self, size: RowBytes) -> int:
        """The most that a worker holds: two copies each of its panel and of its sums."""
        sums = self.cuts[-1] // min(self._group_sizes())
        return 2 * (max(map(len, self.panels)) * size.x + sums * size.sums)

    def _group_sizes(self) -> list[int]:
        workers = homes(self.firsts[-1])
        return [len(set(workers[start:stop])) for start, stop in pairwise(self.firsts)]
