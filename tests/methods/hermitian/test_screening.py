import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from dblock import HermitianMLE, simulate

pytestmark = pytest.mark.filterwarnings("ignore:No edge has a reverse")


def test_a_clear_flow_with_even_density_needs_one_start():
    sample = simulate.dsbm(4000, 2, 30, eta=0.1)
    model = HermitianMLE().fit(sample.graph)
    assert list(model.likelihoods_) == ["net-flow"]
    assert ari(sample.labels, model.labels_) > 0.95


def test_communities_win_over_a_clear_flow_that_crosses_them():
    rng, community, layer = np.random.default_rng(0), np.arange(1200) % 2, np.arange(1200) // 600
    chances = np.where(community == community[:, None], 0.06, 0.002)
    chances *= 1 + 0.8 * (layer - layer[:, None])
    model = HermitianMLE().fit(rng.random(chances.shape) < chances)
    assert len(model.likelihoods_) == 4
    assert ari(community, model.labels_) > 0.95
