import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

import dblock
from dblock import CovariateAssisted
from dblock.errors import InputError
from dblock.linalg.laplacians import regularized_laplacian
from dblock.methods.casc.scaling import covariate_matrix
from dblock.methods.casc.tuning import agreement, interval, leading_directions
from dblock.readers.nodes.covariates import read_covariates
from dblock.runtime.job import job
from tests.graphs import cliques, path, planted, real, real_edges, real_labels
from tests.methods.pabm.popularity import misplaced


@pytest.fixture(scope="module")
def small():
    """A graph, its blocks, three telling covariates, and its dense Laplacian."""
    matrix, truth = planted(300, 3, 16)
    x = np.eye(3)[truth] + np.random.default_rng(0).normal(0, 0.6, (300, 3))
    degrees = matrix.sum(axis=1)
    scale = 1 / np.sqrt(degrees + degrees.mean())
    return matrix, truth, x, scale[:, None] * matrix.toarray().astype(float) * scale


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def notes(model):
    return "\n".join(model.result_.notes)


@pytest.mark.parametrize(
    ("model", "form", "most"),
    [
        ({"degree": 30, "ratio": 2}, "assortative", 0.12),
        ({"degree": 37.5, "ratio": 0.5}, "squared", 0.17),
        ({"degree": 30, "ratio": 2, "m1": 0.5, "m2": 0.5}, "graph", 0.17),
        ({"degree": 30, "ratio": 2, "m1": 1, "m2": 0, "agreement": 0.7}, "graph", 0.17),
    ],
)
def test_the_papers_simulation(model, form, most):
    shares = []
    for seed in range(2):
        sample = dblock.simulate.ncsbm(1500, 3, **model, random_state=seed)
        fitted = CovariateAssisted(3).fit(sample.graph)
        assert fitted.form_ == form
        assert ("as by chance" in notes(fitted)) == (model.get("m1") == 0.5)
        shares.append(misplaced(sample.labels, fitted.labels_))
    assert np.mean(shares) <= most


def test_cora_with_its_words():
    graph = dblock.as_graph(real_edges("cora"))
    model = CovariateAssisted(7).fit(graph, covariates=real("cora") / "features.mtx")
    assert adjusted_mutual_info_score(real_labels("cora", graph), model.labels_) >= 0.52
    assert model.labels_.min() == 0
    assert "TF-IDF" in notes(model)


@pytest.mark.parametrize("form", ["assortative", "squared"])
def test_the_embedding_is_that_of_the_dense_matrix(small, form):
    matrix, _, x, laplacian = small
    model = CovariateAssisted(3, form=form, tol=1e-5).fit(matrix, covariates=x)
    dense = laplacian if form == "assortative" else laplacian @ laplacian
    values, vectors = np.linalg.eigh(dense + model.h_ * standardized(x) @ standardized(x).T)
    np.testing.assert_allclose(model.eigenvalues_, values[:-4:-1], rtol=1e-4)
    np.testing.assert_allclose(abs(model.embedding_), abs(vectors[:, :-4:-1]), atol=1e-3)


def test_cca_is_the_dense_svd(small):
    matrix, _, x, laplacian = small
    model = CovariateAssisted(3, form="cca", scale_covariates=False).fit(matrix, covariates=x)
    left, values, _ = np.linalg.svd(laplacian @ x, full_matrices=False)
    np.testing.assert_allclose(model.eigenvalues_, values, rtol=1e-4)
    np.testing.assert_allclose(abs(model.embedding_), abs(left), atol=1e-3)
    assert model.h_ is None


def test_the_curve_follows_dense_solves_over_the_papers_interval(small):
    matrix, _, x, laplacian = small
    model = CovariateAssisted(3, form="assortative", grid_size=8).fit(matrix, covariates=x)
    curve, outer = model.tuning_curve_.to_pandas(), standardized(x) @ standardized(x).T
    values, vectors = np.linalg.eigh(laplacian)
    spread = np.linalg.eigvalsh(outer)
    ends = (values[-3] - values[-4]) / spread[-1], values[-1] / spread[-3]
    assert 1 <= curve["h"].min() / ends[0] < 2  # The solver's value of λ₄ is rough, and low.
    assert curve["h"].max() == pytest.approx(ends[1], rel=1e-3)
    rest = vectors[:, :-1]
    for row in curve.itertuples():
        u = rest @ np.linalg.eigh(rest.T @ (laplacian + row.h * outer) @ rest)[1][:, -2:]
        assert row.graph == pytest.approx(np.vdot(u, laplacian @ u), rel=0.02)
        assert row.covariates == pytest.approx(np.vdot(u, outer @ u), rel=0.02)
    assert model.h_ == curve["h"][curve["balance"].idxmax()]


def test_ties_leave_the_interval_finite():
    least, most = interval(np.ones(5), np.ones(5), 3)
    assert 0 < least < most < np.inf


def test_the_papers_criterion(small):
    matrix, truth, x, _ = small
    model = CovariateAssisted(3, tuning="wcss", grid_size=6).fit(matrix, covariates=x)
    curve = model.tuning_curve_.to_pandas()
    assert model.h_ == curve["h"][curve["wcss"].idxmin()]
    rows = model.embedding_ / np.linalg.norm(model.embedding_, axis=1, keepdims=True)
    within = sum(rows[model.labels_ == k].var(0).sum() * sum(model.labels_ == k) for k in range(3))
    assert curve["wcss"].min() == pytest.approx(within, rel=0.1)
    assert adjusted_rand_score(truth, model.labels_) > 0.9


@pytest.mark.parametrize("grid_size", [5, 500])
def test_tuning_takes_few_passes_whatever_the_grid(small, grid_size):
    matrix, _, x, _ = small
    tuned = CovariateAssisted(3, form="assortative", grid_size=grid_size).fit(matrix, covariates=x)
    assert tuned.n_passes_ <= 3 * dblock.RegularizedSpectral(3).fit(matrix).n_passes_
    assert len(tuned.tuning_curve_) == grid_size


@pytest.mark.parametrize("loops", [0, 5])
def test_agreement_is_in_deviations_of_shuffled_covariates(small, loops):
    matrix, _, x, _ = small
    graph, rng = dblock.as_graph(matrix + loops * sparse.eye_array(300)), np.random.default_rng(0)

    def shuffled():
        columns = read_covariates(rng.permutation(x) + 3, graph)
        directions = leading_directions(covariate_matrix(columns, graph.row_cuts, False), 4, rng)
        return agreement(regularized_laplacian(graph), directions.scores, rng)

    with job():
        scores = [shuffled() for _ in range(40)]
    assert abs(np.mean(scores)) < 0.5
    assert 0.7 < np.std(scores) < 1.3


@pytest.mark.parametrize(("options", "form"), [({}, "graph"), ({"tuning": "wcss"}, "squared")])
def test_noise_on_a_non_assortative_graph(options, form):
    sample = dblock.simulate.ncsbm(600, 2, 30, ratio=0.2, m1=0.5, m2=0.5)
    model = CovariateAssisted(grid_size=3, **options).fit(sample.graph)
    assert (model.form_, model.n_clusters_) == (form, 2)
    assert adjusted_rand_score(sample.labels, model.labels_) > 0.95


def test_the_design_matrix_against_a_dense_one(small_slabs):
    rng, graph = np.random.default_rng(0), dblock.as_graph(planted(600, 3, 16)[0])
    words = rng.poisson(0.1, (600, 8))
    frame = pd.DataFrame(words, columns=list("abcdefgh"))
    frame["age"], frame["kind"] = rng.normal(1e9, 5, 600), rng.choice(["u", "v", None], 600)
    frame.loc[:9, "age"] = np.nan
    with job() as running:
        x = covariate_matrix(read_covariates(frame, graph), graph.row_cuts, True)
        dense, adjoint = x @ np.eye(11), x.H @ np.eye(600)[:, :20]
    age = ((frame["age"] - frame["age"].mean()) / frame["age"].std(ddof=0)).fillna(0)
    tfidf = words * (1 + np.log(601 / (1 + (words > 0).sum(axis=0))))
    tfidf /= np.maximum(np.linalg.norm(tfidf, axis=1, keepdims=True), 1e-9)
    kinds = pd.get_dummies(frame["kind"], dtype=float)[frame["kind"].dropna().unique()]
    kinds = kinds[frame["kind"].notna()]
    kinds = (kinds - kinds.mean()).reindex(frame.index, fill_value=0)
    np.testing.assert_allclose(dense, np.column_stack([age, tfidf, kinds]), atol=1e-5)
    np.testing.assert_allclose(adjoint, dense[:20].T, atol=1e-5)
    assert (x.described == (frame[["age", "kind"]].notna().any(axis=1) | words.any(axis=1))).all()
    assert "age: numbers, centred and scaled; 10 missing" in "\n".join(running.notes)


def test_names_and_constants_are_left_out(small):
    matrix, _, x, _ = small
    frame = pd.DataFrame(x).assign(url=[f"u{i}" for i in range(300)], one=1, none=np.nan, k="k")
    model = CovariateAssisted(3).fit(matrix, covariates=frame)
    assert (model.labels_ == CovariateAssisted(3).fit_predict(matrix, covariates=x)).all()
    assert notes(model).count("left out") == 3


def test_nodes_without_edges_are_placed_by_their_covariates(small):
    matrix, truth, _, _ = small
    graph = sparse.block_diag([matrix, np.zeros((4, 4))], format="csr")
    kinds = [*np.array(list("abc"))[truth], "a", "b", "c", None]
    labels = CovariateAssisted(3).fit_predict(graph, covariates=kinds)
    assert labels[300:].tolist() == [*labels[:3], -1]
    for options in ({"h": 0}, {"form": "cca"}):
        labels = CovariateAssisted(3, **options).fit_predict(graph, covariates=kinds)
        assert (labels[300:] == -1).all()
        assert adjusted_rand_score(truth, labels[:300]) > 0.85


@pytest.mark.parametrize("form", ["auto", "smoothed", "squared", "cca"])
@pytest.mark.parametrize(("size", "k"), [(2, 1), (2, 2), (3, 2), (5, 5)])
def test_tiny_graphs(size, k, form):
    labels = CovariateAssisted(k, form=form).fit_predict(path(size), covariates=np.arange(size))
    assert 0 <= labels.max() < k
    assert form in ("cca", "smoothed") or sorted(set(labels)) == list(range(k))


@pytest.mark.parametrize(
    ("options", "covariates", "message"),
    [
        ({}, None, "covariates="),
        ({}, np.ones(6), "No covariate tells"),
        ({}, sparse.csr_array((6, 9)), "No covariate tells"),
        ({}, [1, 2, 3, 4, 5, np.inf], "infinite"),
        ({"h": -1}, range(6), "0 or more"),
        ({"h": 1, "form": "cca"}, range(6), "no h"),
        ({"h": 1, "form": "smoothed"}, range(6), "no h"),
        ({"form": "cubed"}, range(6), "smoothed, assortative, squared"),
        ({"tuning": "best"}, range(6), "balance or wcss"),
        ({"grid_size": 1}, range(6), "grid_size"),
    ],
)
def test_bad_input(options, covariates, message):
    with pytest.raises(InputError, match=message):
        CovariateAssisted(2, **options).fit(cliques(2, 3), covariates=covariates)


def test_covariates_in_the_place_of_y_are_refused():
    with pytest.raises(InputError, match="covariates="):
        CovariateAssisted(2).fit(cliques(2, 3), np.arange(6))


def test_one_result_on_threads_and_on_a_cluster(small_slabs, on_cluster):
    matrix, truth = planted(2400, 3, 10)
    frame = pd.DataFrame({"x": truth + np.sin(np.arange(2400)), "kind": np.arange(2400) % 6})
    model = CovariateAssisted(3, categorical="kind", tuning="wcss", grid_size=4, tol=0.05)
    here = pickle.loads(pickle.dumps(clone(model).fit(matrix, covariates=frame)))
    with on_cluster():
        there = model.fit(matrix, covariates=frame)
    assert here.h_ == there.h_
    assert (here.labels_ == there.labels_).all()


def test_a_checkpoint_spares_the_solves(small, tmp_path):
    matrix, _, x, _ = small
    model = CovariateAssisted(3, checkpoint=tmp_path / "saved")
    first, again = (clone(model).fit(matrix, covariates=x) for _ in range(2))
    assert again.n_passes_ < first.n_passes_ / 2
    assert (again.labels_ == first.labels_).all()


def test_the_command(command):
    command("simulate", "spatial", "brain.zarr", "--nodes", 900, "-k", 6, "--degree", 20)
    options = "--covariate-columns", "x,y", "--categorical", "atlas", "--form", "squared"
    options += "--grid-size", 7, "--save", "result.zarr", "--json"
    done = command("cluster", "brain.zarr", "-k", 6, "--method", "casc", *options)
    assert json.loads(done.stdout)["k"] == 6
    assert "x, y: numbers" in done.stderr
    assert "atlas: 6 categories" in done.stderr
    assert len(dblock.open_result("result.zarr").details["tuning_curve"]) == 7
    options = "--h", 0.01, "--no-scale-covariates", "--no-normalize-rows"
    assert "as given" in command("cluster", "brain.zarr", "--method", "casc", *options).stderr
