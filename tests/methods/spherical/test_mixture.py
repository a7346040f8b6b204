import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score

from dblock.methods.spherical.choice import ModelGrid
from dblock.methods.spherical.mixture import Mixture, expected_sums, monomials
from dblock.methods.spherical.mixture_blocks import fit_blocks
from dblock.methods.spherical.mixture_search import search
from dblock.runtime.job import job
from dblock.tall.array import Tall


def two_groups(size=400, gap=3.0):
    """Two signal coordinates and two of noise, each row with its own precision."""
    rng = np.random.default_rng(0)
    labels, precisions = np.arange(size) % 2, rng.uniform(0.5, 2, size)
    points = rng.normal(size=(size, 4)) / np.sqrt(precisions)[:, None]
    points[:, 0] += gap * labels
    points[:, 1] += points[:, 0] / 2
    return points, precisions, labels


def fitted_to(labels, points, precisions, d, freedom=np.inf):
    terms = np.hstack(list(monomials(points, precisions, d)))
    return Mixture(np.eye(labels.max() + 1)[labels].T @ terms.T, d, freedom)


def test_the_m_step_is_a_weighted_mean_and_a_shrunken_scatter():
    points, precisions, labels = two_groups()
    mixture, scatters = fitted_to(labels, points, precisions, 2), []
    for k in range(2):
        x, w = points[labels == k], precisions[labels == k]
        np.testing.assert_allclose(mixture.means[k], np.average(x[:, :2], 0, w))
        np.testing.assert_allclose(mixture.noise[k], w @ x[:, 2:] ** 2 / 200, rtol=0.01)
        scatters.append(np.cov(x[:, :2].T, aweights=w, bias=True) * w.sum())
    expected = (scatters + 2 * sum(scatters) / 400) / 202
    np.testing.assert_allclose(mixture.covariances, expected, rtol=1e-6)


@pytest.mark.parametrize("freedom", [np.inf, 6])
def test_the_likelihood_is_scipys(freedom, monkeypatch):
    monkeypatch.setattr("dblock.methods.spherical.mixture.CHUNK_CELLS", 100)
    points, precisions, labels = two_groups(40)
    points = points if freedom == np.inf else points[:, :2]
    mixture = fitted_to(labels, points, precisions, 2, freedom)

    def density(x, w, k):
        mean, spread = mixture.means[k], mixture.covariances[k] / w
        noise = stats.norm.logpdf(x[2:], 0, np.sqrt(mixture.noise[k] / w)).sum()
        return stats.multivariate_t.logpdf(x[:2], mean, spread, freedom).sum() + noise - np.log(2)

    logs = np.array(
        [[density(*row, k) for k in (0, 1)] for row in zip(points, precisions, strict=True)]
    )
    sums, likelihood = expected_sums(monomials(points, precisions, 2), mixture)
    left_out = points.shape[1] / 2 * np.log(precisions / (2 * np.pi)).sum()
    assert likelihood + left_out == pytest.approx(logsumexp(logs, axis=1).sum())
    np.testing.assert_allclose(sums[:, 0], np.exp(logs.T - logsumexp(logs, axis=1)).sum(axis=1))


def test_bic_is_equation_4_1():
    points, precisions, _ = two_groups()
    with job():
        found = search(points, precisions, {2: range(1, 4)}, 0, np.inf)
    assert [own.mixture.k for own in found] == [1, 2, 3]
    for own in found:
        likelihood = expected_sums(monomials(points, precisions, 2), own.mixture)[1]
        penalty = own.mixture.k * np.log(400) * (2**2 / 2 + 2 / 2 + 4 + 1)
        assert own.bic == pytest.approx(penalty - 2 * likelihood)


@pytest.mark.parametrize("gap", [0, 1.5, 2.5, 4])
def test_valleys(gap):
    points, precisions, labels = two_groups(20_000, gap)
    mixture = fitted_to(labels, points, precisions / precisions.mean(), 1)
    unit = 1 / np.sqrt(precisions.mean())
    along = np.linspace(0, gap, 1000)
    density = stats.norm.pdf(along, 0, unit) + stats.norm.pdf(along, gap, unit)
    assert mixture.valleys()[0] == pytest.approx(1 - density[500] / density.max(), abs=0.02)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("turns", [(0, 0, 0), (0.3, 0.5, 0.4)])
def test_three_long_thin_gaussians(turns, robust):
    rng, truth = np.random.default_rng(1), np.arange(900) % 3
    plane = (rng.normal(0, 1, 900) + 1j * rng.normal(0, 0.05, 900)) * np.exp(
        1j * np.take(turns, truth)
    )
    points = np.column_stack([plane.real, plane.imag + truth, rng.normal(0, 0.1, 900)])
    with job():
        tall = Tall.of(points.astype(np.float32), (0, 300, 900))
        mixture = ModelGrid(None, None, 20, robust, 1).choose(tall, np.ones(900), 1000, rng).mixture
        found = fit_blocks(tall.columns(slice(2)), np.ones(900), mixture.without_noise())
    assert (mixture.d, mixture.k) == (2, 3)
    assert adjusted_rand_score(truth, found.labels) > 0.99


def test_blocked_em_improves_on_its_start_and_leaves_rows_out():
    points, precisions, labels = two_groups(2000, 6)
    start = fitted_to((points[:, 0] > 1).astype(int), points[:, :2], precisions, 2)
    precisions[:10] = 0
    with job():
        found = fit_blocks(Tall.of(points[:, :2], (0, 10, 700, 2000)), precisions, start)
        probabilities = found.probabilities.to_numpy()
    assert (found.labels[:10] == -1).all()
    assert adjusted_rand_score(labels[10:], found.labels[10:]) > 0.98
    np.testing.assert_allclose(probabilities.sum(axis=1), precisions > 0, atol=1e-6)
    assert (probabilities.argmax(axis=1) == found.labels)[10:].all()
