import numpy as np
import pytest
import sklearn
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import _yield_clustering_checks, estimator_checks_generator

import dblock
from dblock.cli.methods import ESTIMATORS
from tests.graphs import cliques, planted


class WithCovariates(dblock.CovariateAssisted):
    """The checks pass no covariates, without which the method has nothing to do."""

    def fit(self, graph, y=None):
        return super().fit(graph)

    def _fit(self, graph, rng, covariates=None):
        return super()._fit(graph, rng, np.arange(graph.n_nodes, dtype=float)[:, None])


# The checks fit some eighty times, so the methods that search are given little to search.
QUICK = {
    "AutoSpectral": lambda: dblock.AutoSpectral(1),
    "DiSim": lambda: dblock.DiSim(1),
    "CovariateAssisted": lambda: WithCovariates(grid_size=3),
    "HermitianMLE": lambda: dblock.HermitianMLE(solver="spectral", start="total-flow"),
    "SparseSubspace": lambda: dblock.SparseSubspace(2, refine=False),
    "SphericalMixture": lambda: dblock.SphericalMixture(2),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ESTIMATORS.values())
def test_scikit_learns_checks_pass(name):
    failures = {}
    for model, check in estimator_checks_generator(QUICK.get(name, getattr(dblock, name))()):
        title = getattr(check, "func", check).__name__
        if title == "check_array_api_input":  # It skips itself without SciPy's array API mode.
            continue
        try:
            check(model)
        except Exception as error:
            failures[title] = repr(error)
    assert not failures, "\n".join(f"{title}: {error}" for title, error in failures.items())


class OnPoints(ClusterMixin, BaseEstimator):
    """The clustering checks give points, whatever the tags say. This joins them into a graph."""

    def __init__(self, model, n_clusters=None, random_state=None):
        self.model, self.n_clusters, self.random_state = model, n_clusters, random_state

    def fit(self, points, y=None):
        self.fit_predict(points)
        return self

    def fit_predict(self, points, y=None):
        points, weights = np.asarray(points), rbf_kernel(points, gamma=2)
        if (
            self.model.method == "hermitian"
        ):  # It needs a flow: most weight goes from left to right.
            weights = weights + (points[:, :1] + 0.8 < points[:, 0])
        model = clone(self.model).set_params(n_clusters=self.n_clusters)
        labels = model.set_params(random_state=self.random_state).fit_predict(weights)
        self.labels_ = model.labels_
        return labels


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ESTIMATORS.values())
def test_scikit_learns_clustering_checks_pass(name):
    model = OnPoints(QUICK.get(name, getattr(dblock, name))())
    assert sklearn.base.is_clusterer(model.model)
    checks = list(_yield_clustering_checks(model))
    assert "check_clustering" in [getattr(check, "__name__", "") for check in checks]
    for check in checks:
        check(name, model)


@pytest.mark.parametrize("kind", [dblock.AutoSpectral, dblock.CovariateAssisted])
def test_covariates_are_routed_through_a_pipeline(kind):
    matrix, blocks = planted(200, 2, 4, mixing=0.5)
    kinds = blocks.astype(str)
    expected = kind(2).fit_predict(matrix, covariates=kinds).tolist()
    assert expected != dblock.AutoSpectral(2).fit_predict(matrix).tolist()
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), kind(2))
        assert pipeline.fit_predict(matrix, covariates=kinds).tolist() == expected
        pipeline[-1].set_fit_request(covariates="kinds")
        assert clone(pipeline).fit(matrix, kinds=kinds)[-1].labels_.tolist() == expected
        with pytest.raises(TypeError, match="covariates"):
            make_pipeline(dblock.DiSim(2)).fit(matrix, covariates=kinds)


def test_an_interrupted_fit_leaves_the_earlier_one_whole(monkeypatch):
    model = dblock.RegularizedSpectral(2).fit(cliques(2, 4))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("dblock.results.bins.binned_adjacency", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(cliques(2, 9))
    assert len(model.labels_) == len(model.embedding_) == len(model.to_frame()) == 8


def test_the_python_call_repeats_the_fit(tmp_path):
    path = tmp_path / "it's.csv"
    path.write_text("source,target\na,b\nb,c\nc,a\nx,y\ny,z\nz,x\nc,x\n")
    model = dblock.AutoSpectral(np.int64(2), tau=0.5, random_state=7).fit(path)
    again = eval(model.result_.command)
    assert again.get_params() == model.get_params()
    assert again.result_.table.equals(model.result_.table)


def test_what_has_no_literal_stands_as_a_variable():
    model = dblock.CovariateAssisted(2, random_state=np.random.default_rng(0))
    model.fit(cliques(2, 4), covariates=list("aaaabbbb"))
    assert model.result_.command == (
        "dblock.CovariateAssisted(n_clusters=2, random_state=random_state)"
        ".fit(graph, covariates=covariates)"
    )
