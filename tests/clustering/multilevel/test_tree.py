import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

from dblock.clustering.multilevel.tree import affinity_linkage, cut_leaves, merge_weights
from dblock.clustering.multilevel.tree_kernel import UNLINKED


def random_weights(seed, density):
    upper = sparse.random_array((14, 14), density=density, rng=seed)
    return (upper + upper.T + sparse.eye_array(14)).tocsr()


def greedy(weights):
    """The labels after each merge, and its weight, by a dense search for the best linked pair."""
    labels = np.arange(len(weights))
    while labels.max():
        z = np.eye(labels.max() + 1)[labels]
        shares = z.T @ weights @ z / weights.sum()
        volumes = shares.sum(axis=1)
        smallness = 1 / volumes + 1 / volumes[:, None]
        scores = (shares / np.outer(volumes, volumes) + UNLINKED * smallness) * smallness**0.5
        i, j = np.unravel_index(np.triu(scores * (shares > 0), 1).argmax(), shares.shape)
        labels = np.unique(np.where(labels == j, i, labels), return_inverse=True)[1]
        yield labels, shares[i, j] * weights.sum()


@given(st.integers(0, 10**6))
def test_the_tree_is_the_greedy_one(seed):
    weights = random_weights(seed, 0.6)
    linkage = affinity_linkage(weights)
    links = merge_weights(weights, linkage)
    for step, (labels, link) in enumerate(greedy(weights.toarray())):
        assert adjusted_rand_score(labels, cut_leaves(linkage, 13 - step)) == 1
        assert np.isclose(links[step], link)


@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.1, 0.6]))
def test_groups_are_a_cut_and_scipy_agrees_with_every_cut(seed, density):
    groups = np.random.default_rng(seed).permutation(14) % 4
    linkage = affinity_linkage(random_weights(seed, density), groups)
    assert hierarchy.is_valid_linkage(linkage)
    assert adjusted_rand_score(groups, cut_leaves(linkage, 4)) == 1
    for k in range(1, 14):
        theirs = hierarchy.fcluster(linkage, k, "maxclust")
        assert adjusted_rand_score(theirs, cut_leaves(linkage, k)) == 1
