from collections import Counter

import numpy as np
import pytest

from dblock.graph.build.entries import Entries, Keyed, batched, merge


@pytest.mark.parametrize(("first", "span"), [(0, 30), (2**31 - 40, 30), (0, 2**31 - 1)])
def test_merging_sums_repeats_whether_or_not_places_fit_in_the_keys(first, span):
    rng = np.random.default_rng(0)
    rows, columns = first + rng.choice(rng.integers(span, size=20), (2, 1000))
    weights = rng.integers(2**24, 2**25, 1000)  # Their sums are past float32.
    entries, expected = Entries(rows, columns, weights), Counter()
    for row, column, weight in zip(rows, columns, weights, strict=True):
        expected[row, column] += weight
    merged = merge([Keyed.of(batch) for batch in batched([entries[:10], entries[10:]], 300)])
    found = zip(zip(merged.rows(), merged.columns(), strict=True), merged.weights, strict=True)
    assert list(found) == sorted(expected.items())
