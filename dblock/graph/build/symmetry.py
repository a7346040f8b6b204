"""Whether a matrix differs from its transpose only by the rounding of its weights."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dblock.graph.build.entries import Entries
from dblock.graph.csr import Csr, Slab, balanced_cuts
from dblock.runtime.job import current_job

RELATIVE = 1e-5  # about a hundred roundings of a float32, or six significant digits
ABSOLUTE = 1e-6  # of the typical weight: a correlation near 0 has the error of one near 1
LAST_DIGITS = (1e-3, 1e-4, 1e-5, 1e-6)  # of a number printed with three to six decimals
LAST_DIGIT_SHARE = 0.01  # Such a digit is rounding only up to this share of the typical weight.


def differs_by_rounding(matrix: Csr, transpose: Csr, typical: float) -> bool:
    """Compare each entry with its reverse. ``typical`` is the weights' root mean square."""
    cuts = balanced_cuts(matrix.indptr[:].astype(np.int64) + transpose.indptr[:])
    readers = matrix.readers(cuts), transpose.readers(cuts)
    return all(current_job().map(partial(_agree, typical), *readers))


def halved(entries: Entries) -> Entries:
    """Entries that, added to their reverses, give the mean of the two directions."""
    shares = np.where(entries.rows == entries.columns, 1.0, 0.5)
    return replace(entries, weights=shares if entries.weights is None else shares * entries.weights)


def _agree(typical: float, read: Callable[[], Slab], read_reverse: Callable[[], Slab]) -> bool:
    # As one complex number, a weight and its reverse stand side by side even if one is absent.
    pairs = (read().to_scipy() + 1j * read_reverse().to_scipy()).data
    pairs = pairs[pairs.real != pairs.imag]
    gaps, sizes = np.abs(pairs.real - pairs.imag), np.maximum(abs(pairs.real), abs(pairs.imag))
    slack = RELATIVE * sizes + ABSOLUTE * typical
    close = gaps <= slack
    for digit in LAST_DIGITS:
        if digit <= LAST_DIGIT_SHARE * typical:
            close |= np.abs(gaps - digit) <= slack / 10
    are_counts = (pairs == pairs.round()) & (sizes < 2**24)  # which float32 holds exactly
    return bool((close & ~are_counts).all())
