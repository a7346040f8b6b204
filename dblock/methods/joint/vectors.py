"""The shared eigenvectors, and the number of clusters that their values suggest."""

from dataclasses import replace

import numpy as np

from dblock.clustering.choose_k.elbows import elbows
from dblock.clustering.choose_k.rank import CAP, GAP_WINDOW, Rank, has_gap
from dblock.graph.cohort import COMPONENTS
from dblock.linalg.eigen.spectra import Eigenpairs, as_start, eigenpairs
from dblock.linalg.eigen.subspace import block_width
from dblock.linalg.operators import Operator
from dblock.linalg.product.budget import reserve_blocks
from dblock.linalg.stopping import Stopping
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.tall.array import Tall

UNSEEN = 5  # last values, among which a gap has too few after it to show
FEW_NODES = 400  # Up to this, one pass with a vector for each node is the quickest solve.
LIVE_BLOCKS = 10  # the solver's six, the running total, and one term's copy, image and result
FLAT = 0.5  # Values that have not fallen below this share of the second may go on past the block.


def shared_vectors(
    operator: Operator,
    shift: float,
    k: int | None,
    count: int | None,
    rng: np.random.Generator,
    stop: Stopping,
) -> tuple[Eigenpairs, int]:
    """``count`` leading eigenpairs, or by default more than K needs; and K."""
    n = operator.shape[0]

    def solve(wanted: int, start: Tall | None = None) -> Eigenpairs:
        wanted = n if n <= FEW_NODES else min(wanted, n)
        reserve_blocks(operator, block_width(wanted, n, operator.dtype), LIVE_BLOCKS)
        solution = eigenpairs(operator, wanted, rng, stop, start=start)
        return replace(solution, values=solution.values - shift, spectrum=solution.spectrum - shift)

    pairs = solve(max(count or COMPONENTS, k or COMPONENTS))
    if k is None:
        values = pairs.values
        if (
            UNSEEN < len(values) < min(n, CAP)
            and not gaps(pairs)
            and values[-UNSEEN] > FLAT * values[:2][-1]
        ):
            start = as_start(pairs.block)
            del pairs
            with stage("wider"):
                pairs = solve(CAP + UNSEEN, start)
        k = _chosen_k(pairs)
    pairs = pairs.first(max(count or COMPONENTS, k))
    return replace(pairs, spectrum=pairs.spectrum[: len(pairs.values) + GAP_WINDOW]), k


def _roots(pairs: Eigenpairs) -> np.ndarray:
    """The values on the scale of one graph's."""
    return np.sqrt(np.maximum(pairs.values, 0))


def gaps(pairs: Eigenpairs) -> list[int]:
    """Roots alone fall steeply as they near 0, and squares alone after the first few."""
    roots, squares = _roots(pairs), pairs.values
    places = range(2, min(len(roots) - UNSEEN, CAP) + 1)
    return [k for k in places if has_gap(roots, k) and has_gap(squares, k)]


def _chosen_k(pairs: Eigenpairs) -> int:
    if k := max(gaps(pairs), default=0):
        note(str(Rank(k, k, gap=True)), Topic.K)
        return k
    k = elbows(_roots(pairs)[:COMPONENTS], 2)[-1]
    note(
        f"The spectrum has no gap, so K is your choice (-k). Used K={k}, its second elbow.", Topic.K
    )
    return k
