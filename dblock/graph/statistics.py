"""What one look at each slab tells of a whole matrix: degrees, loops, symmetry, bad weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.csr import Slab

_STEP = 2**17  # entries hashed at a time, so that the temporaries stay in the cache
MOST_SKEW = 2e-3  # A matrix with less, relative to its norm, is compared with its transpose.


@dataclass(frozen=True)
class Totals:
    """What is counted once, when a graph is built."""

    loops: int
    loop_weight: float
    lightest: float


@dataclass(frozen=True)
class Balance:
    """How the entries above the diagonal compare with those below it."""

    above: int = 0
    below: int = 0
    hashed: int = 0
    """A hash of the entries above, less that of the entries below, modulo 2⁶⁴."""
    skew: float = 0.0
    """A random projection of A − Aᵀ, which is about as large as its norm."""
    squares: float = 0.0
    """The sum of the squared weights."""

    def __add__(self, other: "Balance") -> "Balance":
        return Balance(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    @property
    def typical_weight(self) -> float:
        return (self.squares / (self.above + self.below)) ** 0.5


@dataclass(frozen=True)
class Statistics:
    counts: np.ndarray
    degrees: np.ndarray
    totals: Totals
    weighted: bool
    balance: Balance
    unusable: tuple[int, int, float] | None
    """The row, column and value of the first weight that float32 cannot hold."""

    @classmethod
    def join(cls, parts: Sequence["Statistics"]) -> "Statistics":
        """The statistics of consecutive slabs."""
        totals = [part.totals for part in parts]
        return cls(
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.degrees for part in parts]),
            Totals(
                sum(part.loops for part in totals),
                sum(part.loop_weight for part in totals),
                min(part.lightest for part in totals),
            ),
            any(part.weighted for part in parts),
            sum((part.balance for part in parts), Balance()),
            next((part.unusable for part in parts if part.unusable), None),
        )

    @property
    def symmetric(self) -> bool:
        """Whether every entry has its equal reverse, up to a chance of about 2⁻⁶⁴."""
        return self.balance.hashed % 2**64 == 0

    @property
    def is_triangle(self) -> bool:
        return bool(self.balance.above) != bool(self.balance.below)

    @property
    def nearly_symmetric(self) -> bool:
        """Whether the matrix may be symmetric but for rounding. Few others pass for it."""
        is_small = abs(self.balance.skew) <= MOST_SKEW * self.balance.squares**0.5
        return self.weighted and is_small and not self.symmetric

    def may_be_cut_unevenly(self, threshold: float) -> bool:
        """Whether a threshold may have fallen between the two roundings of a few weights."""
        most = MOST_SKEW * self.balance.squares**0.5 + 10 * abs(threshold)
        return self.weighted and not self.symmetric and abs(self.balance.skew) <= most

    def check(self, ids: Any, shape: tuple[int, int], bipartite: bool) -> None:
        """Refuse a matrix with no edges, or with a weight that cannot be computed with."""
        if self.unusable:
            row, column, weight = self.unusable
            edge = name_edge(ids, row, column, shape, bipartite)
            if np.isfinite(weight):
                raise InputError(
                    f"{edge} has the weight {weight:g}, which a 32-bit float cannot hold. "
                    "Rescale the weights to lie between 1e-38 and 1e38."
                )
            kind = "NaN or missing" if np.isnan(weight) else "infinite"
            raise InputError(f"{edge} has a weight that is {kind}. Drop it or give it a number.")
        if not self.counts.any():
            raise no_edges()


def name_edge(ids: Any, row: int, column: int, shape: tuple[int, int], bipartite: bool) -> str:
    """An entry of the adjacency matrix, in the user's own ids."""
    target = column + shape[0] if bipartite else column
    return f"The edge from {ids[row].as_py()} to {ids[target].as_py()}"


def no_edges() -> InputError:
    return InputError("The graph is empty: it has no edges. Check the input and any --min-weight.")


def summarize(slab: Slab) -> tuple[Slab, Statistics]:
    """A slab with float32 weights, or none if all are 1, and its statistics."""
    rows, exact, unusable = slab.rows(), slab.weights, None
    weights = None
    if exact is not None and (exact != 1).any():
        with np.errstate(over="ignore"):
            weights = exact.astype(np.float32, copy=False)
        if (lost := ~np.isfinite(weights) | (weights == 0)).any():
            entry = lost.argmax()
            unusable = int(rows[entry]), int(slab.indices[entry]), float(exact[entry])
            weights = None
    narrowed = replace(slab, weights=weights)
    loops = np.flatnonzero(rows == slab.indices)
    if weights is None or exact is None:
        degrees, totals = narrowed.row_sums(), Totals(len(loops), float(len(loops)), 1.0)
    else:
        degrees = slab.row_sums()
        totals = Totals(len(loops), float(exact[loops].sum(dtype=float)), float(weights.min()))
    steps = [slice(start, start + _STEP) for start in range(0, len(rows), _STEP)]
    balances = (
        _balance(rows[s], slab.indices[s], None if weights is None else weights[s]) for s in steps
    )
    counts, balance = np.diff(slab.indptr), sum(balances, Balance())
    return narrowed, Statistics(counts, degrees, totals, weights is not None, balance, unusable)


def _balance(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray | None) -> Balance:
    """Hash each unordered pair with its weight, and add with the sign of column − row."""
    signs = np.sign(columns - rows).astype(np.int64)
    hashes = np.minimum(rows, columns).astype(np.uint64)
    hashes <<= np.uint64(32)
    hashes |= np.maximum(rows, columns).view(np.uint32)
    _scramble(hashes)
    signed = signs.astype(np.float64) if weights is None else signs * weights
    skew = float(signed @ hashes.view(np.int64)) / 2**63
    hashes ^= (np.ones(1, np.float32) if weights is None else weights).view(np.uint32)
    _scramble(hashes)
    count, surplus = int(np.count_nonzero(signs)), int(signs.sum())
    above, hashed = (count + surplus) // 2, int(hashes.view(np.int64) @ signs)
    return Balance(above, count - above, hashed, skew, float(signed @ signed))


def _scramble(words: np.ndarray) -> None:
    words *= np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
    words ^= words >> np.uint64(29)
