import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score, mutual_info_score

import dblock
from dblock import AutoSpectral, CovariateAssisted
from dblock.clustering.multilevel.level import Level
from dblock.methods.casc.axes import leading_axes
from dblock.methods.casc.evidence import Evidence
from dblock.methods.casc.scaling import covariate_matrix
from dblock.methods.casc.smoothing import smoothed
from dblock.readers.nodes.covariates import read_covariates
from dblock.runtime.job import job
from dblock.tall.array import Tall
from tests.graphs import planted


def words(topics, lift, width=120, usual=0.05):
    """Each topic has its own share of the columns, in which a word is ``lift`` times as likely."""
    own = np.arange(width) % (topics.max() + 1) == topics[:, None]
    return sparse.csr_array(np.random.default_rng(1).random(own.shape) < usual * lift**own)


def design(data, graph, **options):
    return covariate_matrix(read_covariates(data, graph), graph.row_cuts, True, **options)


def notes(model):
    return "\n".join(model.result_.notes)


@pytest.fixture(scope="module")
def thin():
    """A graph with too few edges to settle its clusters, and four nodes with none."""
    matrix, truth = planted(900, 3, 5, mixing=0.25)
    return sparse.block_diag([matrix, np.zeros((4, 4))], "csr"), np.append(truth, [0, 1, 2, 0])


def test_words_are_smoothed_and_help(thin):
    matrix, truth = thin
    model = CovariateAssisted(3).fit(matrix, covariates=words(truth, 5))
    alone = AutoSpectral(3).fit_predict(matrix)
    assert (model.form_, model.h_, model.labels_.min()) == ("smoothed", 0, 0)
    assert model.tuning_curve_.to_pandas().empty
    assert adjusted_rand_score(truth, model.labels_) > adjusted_rand_score(truth, alone) + 0.05
    assert "Form: smoothed" in notes(model)


@pytest.mark.parametrize("k", [3, None])
def test_noise_leaves_the_labels_of_the_default(thin, k):
    matrix, truth = thin
    model = AutoSpectral(k, random_state=4).fit(matrix, covariates=words(truth, 1))
    assert (model.labels_ == AutoSpectral(k, random_state=4).fit_predict(matrix)).all()
    assert (model.estimator_.form_, model.estimator_.h_) == ("graph", 0)
    assert notes(model).count("To repeat") == 1
    assert "do not place" in notes(model)


def test_an_atlas_is_refused():
    graph = dblock.simulate.spatial(2000, 8, 30).graph
    model = CovariateAssisted(8, covariate_columns="atlas", categorical="atlas").fit(graph)
    assert model.agreement_ > 20
    assert model.form_ == "graph"
    assert (model.labels_ == AutoSpectral(8).fit_predict(graph)).all()


def test_words_with_topics_of_their_own_do_not_break_up_clear_clusters():
    matrix, truth = planted(600, 3, 12, mixing=0.2)
    rng = np.random.default_rng(0)
    topics = np.where(rng.random(600) < 0.3, truth, rng.integers(3, size=600))
    model = CovariateAssisted(3).fit(matrix, covariates=words(topics, 45, usual=0.02))
    assert model.agreement_ > 4
    assert adjusted_rand_score(truth, model.labels_) > 0.95


def test_smoothing_against_dense_powers(small_slabs):
    matrix = sparse.triu(planted(300, 3, 16)[0]).tocsr() * 3
    graph, signal = dblock.as_graph(matrix), np.random.default_rng(0).random((300, 5), "f4")
    with job():
        found = smoothed(graph, Tall.of(signal, graph.row_cuts)).to_numpy()
    walk = (matrix + matrix.T).toarray() + matrix.data.mean() * np.eye(300)
    walk /= walk.sum(axis=1, keepdims=True)
    expected = sum(np.linalg.matrix_power(0.9 * walk, hops) for hops in range(11)) @ signal
    np.testing.assert_allclose(found, expected, rtol=5e-3)


def test_the_axes_against_a_dense_svd(thin):
    graph = dblock.as_graph(thin[0])
    with job():
        x = design(words(thin[1], 5), graph)
        axes, dense = leading_axes(x, np.random.default_rng(0)), x @ np.eye(120)
    values, lengths = np.linalg.svd(dense)[1], np.linalg.norm(dense @ axes.vectors, axis=0)
    np.testing.assert_allclose(lengths[:20], values[:20], rtol=1e-2)
    assert axes.spread == pytest.approx((dense @ axes.vectors).var(axis=0).sum() ** 0.5, rel=1e-4)


def test_evidence_against_scikit_learns_mutual_information(small_slabs):
    matrix, truth = planted(300, 3, 16)
    graph, counts = dblock.as_graph(matrix), words(truth, 3).toarray()
    age = truth + np.random.default_rng(0).normal(size=300)
    labels, kept = np.where(np.arange(300) < 10, -1, truth).astype(np.int32), slice(10, None)
    with job():
        x = design(pd.DataFrame(counts).assign(age=age), graph)
        found = Evidence.of(Level.of(graph), x, labels)
    z = np.eye(3)[truth[kept]]
    blocks, table = z.T @ matrix.toarray()[kept, kept] @ z, z.T @ counts[kept]
    within = sum(age[kept][own > 0].var() * own.sum() for own in z.T) / 290
    of_words = table.sum() * mutual_info_score(None, None, contingency=table)
    assert found.covariates == pytest.approx(of_words + 290 * np.log(age[kept].var() / within) / 2)
    shares = found.edges.counts.toarray() / found.edges.edges
    np.testing.assert_allclose(shares, blocks / blocks.sum())


@pytest.mark.parametrize("container", [sparse.csr_array, pd.DataFrame])
def test_the_words_of_long_texts_are_counts(thin, container):
    graph, marks = dblock.as_graph(thin[0]), words(thin[1], 3, usual=0.22).toarray()
    with job():
        rows = design(container(marks), graph, words=True) @ np.eye(120)
    np.testing.assert_allclose(np.linalg.norm(rows, axis=1), 1, rtol=1e-5)


def test_one_result_on_a_cluster_and_from_a_checkpoint(thin, small_slabs, on_cluster, tmp_path):
    matrix, x = thin[0], words(thin[1], 5)
    model = CovariateAssisted(3, form="smoothed", tol=0.05, checkpoint=tmp_path / "saved")
    first = clone(model).fit(matrix, covariates=x)
    with on_cluster():
        again = model.fit(matrix, covariates=x)
    assert again.n_passes_ < first.n_passes_ / 2
    assert (again.labels_ == first.labels_).all()


def test_the_flags_repeat_the_fit(thin, command):
    sparse.save_npz("graph.npz", thin[0])
    sparse.save_npz("words.npz", words(thin[1], 5))
    inputs = "cluster", "graph.npz", "--covariates", "words.npz"
    done = command(*inputs, "--seed", 2)
    flags = done.stderr.partition("To repeat: ")[2].partition("\n")[0].split()
    assert flags == ["--method", "casc", "--seed", "2"]
    assert command(*inputs, *flags).stdout == done.stdout


@pytest.mark.parametrize("form", ["graph", "smoothed"])
def test_a_fits_form_and_h_can_be_given_back(form):
    matrix, truth = planted(120, 2, 20, mixing=0.1)
    x = np.random.default_rng(0).normal(truth[:, None], 1, (120, 3))
    first = dblock.CovariateAssisted(2, form=form).fit(matrix, covariates=x)
    again = dblock.CovariateAssisted(2, form=first.form_, h=first.h_).fit(matrix, covariates=x)
    assert again.labels_.tolist() == first.labels_.tolist() == truth.tolist()
