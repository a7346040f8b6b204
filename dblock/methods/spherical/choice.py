"""The choice of d and K (section 4), on a sample and over a grid that grows as it must."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dblock.methods.spherical.mixture import Mixture
from dblock.methods.spherical.mixture_search import ScoredMixture, search
from dblock.runtime.seeds import draw_seed
from dblock.tall.array import Tall

SAMPLE_ROWS = 10_000
SAMPLE_ROWS_PER_CLUSTER = 100
FIRST_LIMIT = 6  # the paper's K*
DIMENSIONS_BELOW = 5  # how far under the spectrum's rank the search for d begins
# On block models of degree 20 to 500, tails this heavy held each block in one component, and the
# pieces of a block that BIC split had valleys shallower than this.
FREEDOM, LEAST_VALLEY = 6.0, 0.25


@dataclass(frozen=True)
class ChosenMixture:
    mixture: Mixture
    table: pa.Table
    """A row for each (d, K) that was fitted."""


@dataclass(frozen=True)
class ModelGrid:
    """What is fixed, and what is to be searched."""

    k: int | None
    d: int | None
    most_clusters: int
    robust: bool
    rank: int
    """Where the spectrum has its last clear gap. There are likely as many clusters, or more."""

    def choose(
        self, angles: Tall, precisions: np.ndarray, degree: float, rng: np.random.Generator
    ) -> ChosenMixture:
        """The least BIC, among the rows of positive precision. ``degree`` is the mean count."""
        rows = np.flatnonzero(precisions)
        size = min(max(SAMPLE_ROWS, SAMPLE_ROWS_PER_CLUSTER * (self.k or 0)), len(rows))
        rows = np.sort(rng.choice(rows, size, replace=False))
        sample, weights, seed = angles.take(rows), precisions[rows], draw_seed(rng)
        candidates: list[ScoredMixture] = []
        valleys: list[float] = []
        least_d = self.rank - DIMENSIONS_BELOW
        for counts in self._rounds(size):
            cells = self._cells(counts, least_d, angles.width)
            candidates += search(sample, weights, cells, seed, FREEDOM if self.robust else np.inf)
            valleys += [
                _valley(candidate.mixture, degree) for candidate in candidates[len(valleys) :]
            ]
            scores = np.array([candidate.bic for candidate in candidates])
            eligible = (np.array(valleys) >= LEAST_VALLEY) | bool(self.k or not self.robust)
            best = int(np.where(eligible, scores, np.inf).argmin())
            if candidates[best].mixture.k < counts[-1] - 1:
                break
            least_d = candidates[best].mixture.d - 1
        table = {
            "d": [candidate.mixture.d for candidate in candidates],
            "k": [candidate.mixture.k for candidate in candidates],
            "bic": scores,
            "valley": valleys,
            "eligible": eligible,
            "chosen": np.arange(len(candidates)) == best,
        }
        ordered = pa.table(table).sort_by([("d", "ascending"), ("k", "ascending")])
        return ChosenMixture(candidates[best].mixture, ordered)

    def _rounds(self, size: int) -> Iterator[range]:
        if self.k:
            yield range(min(self.k, size), min(self.k, size) + 1)
            return
        done, most = 0, min(self.most_clusters, size)
        while done < most:
            limit = min(max(2 * done, FIRST_LIMIT, self.rank + 2), most)
            yield range(done + 1, limit + 1)
            done = limit

    def _cells(self, counts: range, least_d: int, most_d: int) -> dict[int, range]:
        """The K to try with each d."""
        if self.d or not self.robust:
            return dict.fromkeys([self.d] if self.d else range(1, most_d + 1), counts)
        if self.k:
            return {max(min(self.k - 1, most_d), 1): counts}
        # K rays span at most K − 1 angles.
        most_d = min(most_d, counts[-1] - 1)
        dimensions = range(max(min(least_d, most_d), 2), most_d + 1)
        return {1: counts} | {d: range(max(counts[0], d + 1), counts.stop) for d in dimensions}


def _valley(mixture: Mixture, degree: float) -> float:
    """The shallowest valley between two components."""
    # A component of one or two nodes is too small to count as a peak.
    if mixture.k > 1 and mixture.sizes.min() < 2.5:
        return 0.0
    return float(mixture.valleys(grain=1 / degree).min(initial=1))
