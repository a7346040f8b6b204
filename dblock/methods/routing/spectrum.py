"""Where the sweep finds no more than chance would, the spectrum may show faint structure.

A *strength* is an eigenvalue over the edge of the noise. Signal grows exponentially with each
pass, and a count of the values above the noise is never too high, however rough the vectors. So
these solves stop after a set number of passes.
"""

from collections.abc import Iterator

import numpy as np

from dblock.clustering.choose_k.noise import eigen_strengths, wavering
from dblock.clustering.choose_k.rank import GAP_WINDOW, PASSES, SIGNAL, WIDTHS, Rank, eigen_rank
from dblock.graph.filtering import among
from dblock.linalg.eigen.subspace import SPARE_COLUMNS
from dblock.methods.laplacian import Laplacian
from dblock.methods.regularized import RegularizedSpectral
from dblock.methods.routing.candidates import Candidate, Search
from dblock.resume.iteration import stage

MOST_BLOCK_FLOATS = 2**26  # A large graph keeps to narrow blocks.
# Typical strengths within the noise, which stand in for values that have not converged.
NOISE = np.linspace(1, 0.97, GAP_WINDOW + 1)


def spectral_candidates(search: Search) -> Iterator[Candidate]:
    """At least one, of which the sweep's communities may be one."""
    k, components, strengths = search.k, search.communities.components, _strengths(search)
    sure = strengths / (1 + wavering(int(components.in_large.sum())))
    positive, both = (_rank(values, len(sure)) for values in (sure, abs(sure)))
    is_random = positive.signals <= components.n_large
    # A lattice has strong negative values too, but also many positive ones, and no gap.
    is_flat = 0 < np.count_nonzero(strengths > SIGNAL) <= components.n_large
    is_disassortative = both.signals > positive.signals and (both.gap or is_flat)

    if is_disassortative or (k and is_flat):
        reason = "the structure is disassortative"
        yield search.fitted(
            RegularizedSpectral, reason, n_clusters=k or both.k, disassortative=True
        )
    if not is_random and (k or positive.gap or positive.signals <= GAP_WINDOW):
        reason = "the spectrum shows faint communities"
        yield search.fitted(
            RegularizedSpectral, reason, has_communities=True, n_clusters=k or positive.k
        )
    # With no signal at all, the graph is too like a tree for the spectrum to tell.
    if k or not is_random or not positive.signals:
        yield search.from_sweep(shown=not is_random)
    elif not is_disassortative:
        reason = "found no communities, and the spectrum is that of a random graph"
        yield search.fitted(RegularizedSpectral, reason, n_clusters=components.n_large)


@stage("spectrum")
def _strengths(search: Search) -> np.ndarray:
    """The signed strengths of the large components' eigenvalues of greatest magnitude."""
    laplacian, components = search.laplacian, search.communities.components
    if len(components.small):
        graph = among(laplacian.graph, components.in_large)
        laplacian = Laplacian(graph, laplacian.tau, laplacian.stop)
    most = max(MOST_BLOCK_FLOATS // len(components.of_node), WIDTHS[0])
    widths, stop = tuple(k for k in WIDTHS if k <= most), laplacian.stop.limited_to(PASSES)
    pairs, _ = eigen_rank(
        laplacian.operator, laplacian.noise, search.rng, stop, "magnitude", widths
    )
    return eigen_strengths(laplacian.noise, pairs.spectrum, pairs.block)


def _rank(strengths: np.ndarray, width: int) -> Rank:
    signals = -np.sort(-strengths[strengths > SIGNAL])
    # A block that is all signal but for its spare columns has not reached the noise.
    noise = NOISE if len(signals) < max(width - SPARE_COLUMNS, GAP_WINDOW) else ()
    return Rank.of(np.append(signals, noise), cap=width)
