import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.stats import poisson
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock import HermitianMLE
from dblock.errors import DblockWarning, InputError
from dblock.methods.hermitian.model import Arcs, HermitianMatrix, Parameters, Weights
from dblock.runtime.job import job
from dblock.simulate import dsbm
from tests.graphs import cliques, planted, real_edges, real_labels, to_scipy

pytestmark = pytest.mark.filterwarnings("ignore:No edge has a reverse")
both_solvers = pytest.mark.parametrize("solver", ["sdp", "spectral"])


def sampled(size, p, q, eta, seed=0):
    """The paper's model, sampled without dblock. The first half is the source."""
    rng, labels = np.random.default_rng(seed), np.arange(size) * 2 // size
    within = labels[:, None] == labels
    joined = np.triu(rng.random((size, size), np.float32) < np.where(within, p, q), 1)
    against = rng.random((size, size), np.float32) < np.where(within, 0.5, eta)
    return sparse.csr_array((joined & ~against) | (joined & against).T, dtype=float), labels


def dense_matrix(matrix, weights):
    with job():
        operator = HermitianMatrix(Arcs.of(dblock.as_graph(matrix), 2, reciprocal=True), weights)
        return operator @ np.eye(len(matrix), dtype=complex)


def agreement(model, graph, truth):
    return adjusted_rand_score(truth, model.fit_predict(graph))


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(("p", "q", "eta"), [(0.7, 0.4, 0.1), (0.2, 0.6, 0.3)])
def test_the_quadratic_form_is_four_times_the_likelihood_of_every_labelling(p, q, eta, counts):
    a, model = sampled(7, 0.8, 0.7, 0.3)[0].toarray(), Parameters(p, q, eta)
    h = dense_matrix(a, model.poisson_weights() if counts else model.weights())
    differences = []
    for source in map(np.array, itertools.product([False, True], repeat=7)):
        along = np.where(source[:, None], 1 - eta, eta) * q
        chance = np.where(source[:, None] == source, p / 2, along)
        terms = poisson.logpmf(a, chance)
        if not counts:
            terms = a * np.log(chance) + (1 - a - a.T) * np.log(1 - chance - chance.T) / 2
        x = np.where(source, 1j, 1)
        differences.append((x.conj() @ h @ x).real - 4 * terms[~np.eye(7, dtype=bool)].sum())
    assert np.ptp(differences) < 1e-4


def test_the_matrix_leaves_out_loops_fragments_and_the_unit_of_weight(small_slabs):
    a = np.random.default_rng(0).poisson(0.5, (150, 150)) * 1000.0
    a[:3], a[:, :3], a[0, 1] = 0, 0, 1000
    kept = a * (1 - np.eye(150))
    kept /= kept[kept > 0].mean()
    expected = 2j * (kept - kept.T) + 3 * (kept + kept.T) - 0.5 * (1 - np.eye(150))
    expected[:3] = expected[:, :3] = 0
    np.testing.assert_allclose(dense_matrix(a, Weights(2, 3, -0.5)), expected, atol=1e-4)


def test_the_spectral_relaxation_is_the_top_eigenvector():
    a = sampled(100, 0.3, 0.2, 0.1)[0].toarray()
    values, vectors = np.linalg.eigh(dense_matrix(a, Parameters(0.3, 0.2, 0.1).weights()))
    model = HermitianMLE(solver="spectral", p=0.3, q=0.2, eta=0.1).fit(a)
    assert model.spectrum_[0] == pytest.approx(values[-1], rel=1e-4)
    assert abs(np.vdot(vectors[:, -1], model.embedding_ @ [1, 1j])) > 0.9999


@pytest.mark.parametrize(
    ("name", "solver", "least"),
    [
        *itertools.product(["email_core12", "email_core23"], ["sdp", "spectral"], [0.957]),
        ("polblogs", "sdp", 0.75),
    ],
)
def test_real_graphs(name, solver, least):
    graph = dblock.as_graph(real_edges(name)).largest_component()
    assert agreement(HermitianMLE(2, solver=solver), graph, real_labels(name, graph)) >= least


@pytest.mark.parametrize(("solver", "published"), [("sdp", 0.957), ("spectral", 0.631)])
def test_unrefined_it_repeats_the_papers_table(solver, published):
    graph = dblock.as_graph(real_edges("email_core12"))
    model = HermitianMLE(2, solver=solver, refine=False)
    found = agreement(model, graph, real_labels("email_core12", graph))
    assert found == pytest.approx(published, abs=0.001)


@pytest.mark.parametrize(
    ("parameters", "refine", "least"),
    [((0.01, 0.005, 0.2), True, 0.70), ((0.01, 0.01, 0.1), False, 0.85)],
)
def test_the_mean_of_five_sparse_graphs(parameters, refine, least):
    graphs = (sampled(2000, *parameters, seed) for seed in range(5))
    assert np.mean([agreement(HermitianMLE(2, refine=refine), *graph) for graph in graphs]) >= least


@pytest.mark.parametrize(("k", "cycle"), [(4, True), (4, False), (3, True), (5, True)])
def test_more_clusters_show_in_direction_alone(k, cycle):
    truth = dsbm(1200, k, 30, cycle=cycle)
    model = HermitianMLE(k)
    assert agreement(model, truth.graph, truth.labels) >= 0.9
    order = [np.bincount(model.labels_[truth.labels == block]).argmax() for block in range(k)]
    assert (model.flow_ - model.flow_.T)[order[:-1]].argmax(axis=1).tolist() == order[1:]
    assert cycle or model.source_ == order[0]


@both_solvers
@pytest.mark.parametrize("parameters", [(0.1, 0.05, 0.2), (0.03, 0.12, 0.5), (0.1, 0.1, 0.0)])
def test_the_parameters_are_learned(solver, parameters):
    matrix, truth = sampled(600, *parameters)
    model = HermitianMLE(solver=solver)
    assert agreement(model, matrix, truth) > 0.98
    assert (model.p_, model.q_, model.eta_) == pytest.approx(parameters, rel=0.08, abs=0.002)
    assert parameters[2] == 0.5 or model.source_ == model.labels_[0]
    z = np.eye(2)[model.labels_]
    np.testing.assert_array_equal(model.flow_, z.T @ (matrix @ z))


@pytest.mark.parametrize("seed", range(3))
def test_the_embedding_is_that_of_a_start_which_saw_the_clusters(seed):
    matrix, truth = sampled(1000, 0.03, 0.03, 0.1, seed)
    model = HermitianMLE().fit(matrix)
    assert model.start_ in ("net-flow", "both")
    assert max(abs(np.corrcoef(column, truth)[0, 1]) for column in model.embedding_.T) > 0.8


@both_solvers
def test_given_parameters_are_used(solver):
    matrix, truth = sampled(400, 0.1, 0.1, 0.05)
    right = HermitianMLE(solver=solver, refine=False, p=0.1, q=0.1, eta=0.05)
    assert agreement(right, matrix, truth) > 0.95
    assert agreement(right.set_params(p=0.15, q=0.05, eta=0.5), matrix, truth) < 0.1


@both_solvers
def test_weights_alone_can_show_a_flow_in_a_complete_graph(solver):
    truth = np.arange(60) % 2
    means = np.where(truth[:, None] < truth, 300, np.where(truth[:, None] > truth, 100, 200))
    matrix = np.random.default_rng(0).gamma(4, means / 4) + 1e5 * np.eye(60)
    model = HermitianMLE(solver=solver)
    assert agreement(model, matrix, truth) == 1
    assert (model.p_, model.q_, model.eta_) == pytest.approx((1, 1, 0.25), abs=0.02)
    assert model.source_ == model.labels_[0]


def test_a_reciprocal_pair_is_one_joined_pair():
    matrix, truth = sampled(400, 0.2, 0.1, 0.1)
    matrix += matrix.T * (truth[:, None] == truth)
    model = HermitianMLE()
    assert agreement(model, matrix, truth) == 1
    assert (model.p_, model.q_, model.eta_) == pytest.approx((0.2, 0.1, 0.1), rel=0.1)


@both_solvers
@pytest.mark.parametrize("k", [2, 3])
def test_an_undirected_graph_is_parted_by_density_and_has_no_source(solver, k):
    model = HermitianMLE(k, solver=solver)
    assert agreement(model, *planted(300, k, 30, mixing=0.3)) == 1
    assert (model.source_, model.eta_) == (None, pytest.approx(0.5))
    assert any("undirected" in line for line in model.result_.notes)


@both_solvers
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.filterwarnings("error::dblock.errors.ConvergenceWarning")
def test_separate_cliques_are_clusters(solver, k):
    assert agreement(HermitianMLE(k, solver=solver), cliques(k, 5), np.arange(5 * k) // 5) == 1


@both_solvers
def test_a_small_component_is_a_cluster_and_lone_nodes_are_unplaced(solver):
    matrix, truth = sampled(200, 0.2, 0.2, 0.05)
    whole = sparse.block_diag([matrix, cliques(1, 4), [[1]], [[0]]])
    labels = HermitianMLE(solver=solver).fit_predict(whole)
    assert adjusted_rand_score(truth, labels[:200]) == 1
    assert labels[200:].tolist() == [2, 2, 2, 2, -1, -1]


@given(
    st.integers(2, 6).flatmap(lambda n: arrays(float, (n, n), elements=st.sampled_from([0, 1, 7]))),
    st.sampled_from(["sdp", "spectral"]),
    st.data(),
)
def test_any_tiny_graph_gives_a_finite_result(matrix, solver, data):
    matrix[0, 1] = 1
    k = data.draw(st.integers(1, len(matrix)))
    model = HermitianMLE(k, solver=solver).fit(matrix)
    assert 0 <= model.labels_.max() < k
    assert all(0 < chance < 1 for chance in (model.p_, model.q_, model.eta_))
    assert np.isfinite(model.embedding_).all()
    assert ((model.confidence_ >= 0) & (model.confidence_ <= 1)).all()


@pytest.mark.filterwarnings("error::dblock.errors.ConvergenceWarning")
def test_a_complete_graph_whose_centred_matrix_is_zero_converges():
    assert HermitianMLE().fit(np.ones((5, 5))).converged_


def test_it_warns_when_no_edge_has_a_reverse():
    with pytest.warns(DblockWarning, match="No edge has a reverse"):
        HermitianMLE().fit(np.triu(cliques(2, 4).toarray()))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "exact"}, "sdp, spectral"),
        ({"start": "random"}, "net-flow"),
        ({"eta": 0.1}, "all of p, q and eta"),
        ({"p": 0.1, "q": 0.1, "eta": 0}, "eta .* strictly between"),
        ({"p": 2, "q": 0.1, "eta": 0.1}, "p .* strictly between"),
        ({"p": 0.1, "q": 0.1, "eta": 0.5}, "no clusters"),
        ({"p": 0.1, "q": 0.1, "eta": 0.1, "n_clusters": 3}, "two clusters"),
        ({"p": 0.1, "q": 0.1, "eta": 0.1, "start": "both"}, "leave out start"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        HermitianMLE(**options).fit(cliques(2, 3))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [(np.ones((3, 4)), "bipartite"), (np.eye(3), "loop"), (-np.tri(3), "negative")],
)
def test_unfit_graphs_are_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        HermitianMLE().fit(matrix)


def test_a_cluster_gives_the_same_labels_and_the_model_pickles(on_cluster, small_slabs):
    matrix = sampled(100, 0.8, 0.8, 0.05)[0] * 2.0
    here = HermitianMLE(p=0.8, q=0.8, eta=0.05, tol=0.3).fit(matrix)
    with on_cluster():
        there = pickle.loads(pickle.dumps(clone(here).fit(matrix)))
    assert here.to_frame().equals(there.to_frame())
    assert (here.p_, here.q_, here.eta_) == (there.p_, there.q_, there.eta_)


def test_a_checkpoint_gives_the_same_result_again(tmp_path):
    matrix = sampled(100, 0.3, 0.2, 0.1)[0]
    plain = HermitianMLE(start="both", tol=0.05).fit(matrix)
    for _ in range(2):
        saved = clone(plain).set_params(checkpoint=tmp_path / "saved").fit(matrix)
        assert saved.to_frame().equals(plain.to_frame())


def test_the_command_takes_every_option(command):
    truth = dsbm(200, 2, 15, eta=0.05)
    edges = np.argwhere(to_scipy(truth.graph.adjacency))
    pd.DataFrame(edges, columns=["source", "target"]).to_csv("edges.csv", index=False)
    for options in (
        ("--solver", "spectral", "--start", "net-flow", "--no-refine"),
        ("--p", 0.15, "--q", 0.15, "--eta", 0.05, "--save", "result.zarr"),
    ):
        done = command("cluster", "edges.csv", "--method", "hermitian", *options)
        labels = pd.read_csv(io.StringIO(done.stdout)).sort_values("node")["cluster"].to_numpy()
        assert adjusted_rand_score(truth.labels, labels) > 0.95
        assert (
            f"Cluster {np.bincount(labels[truth.labels == 0]).argmax()} is the source"
            in done.stderr
        )
    details = dblock.open_result("result.zarr").details
    assert details["flow"].sum() == len(edges)
    assert details["eta"] == pytest.approx(0.05, abs=0.02)
