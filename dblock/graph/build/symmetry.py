"""Whether a matrix differs from its transpose only by the rounding of its weights."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dblock.graph.build.entries import Entries
from dblock.graph.csr import Csr, Slab, balanced_cuts
from dblock.runtime.job import current_job

RELATIVE = (
    1e-4  # A float32 sum of many terms errs by a tenth of this, and five digits by all of it.
)
ABSOLUTE = 1e-4  # of the typical weight: a correlation near 0 has the error of one near 1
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
    # Float32 holds counts exactly up to 2²⁴, and any float past that is whole.
    are_counts = (pairs == pairs.round()).all() and np.abs(pairs.real).max(initial=0) < 2**24
    pairs = pairs[pairs.real != pairs.imag]
    if are_counts:
        return not len(pairs)
    differences, sizes = (
        np.abs(pairs.real - pairs.imag),
        np.maximum(abs(pairs.real), abs(pairs.imag)),
    )
    slack = RELATIVE * sizes + ABSOLUTE * typical
    close = differences <= slack
    for digit in LAST_DIGITS:
        if digit <= LAST_DIGIT_SHARE * typical:
            close |= np.abs(differences - digit) <= slack / 10
    return bool(close.all())
