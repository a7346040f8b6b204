import numpy as np
import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

import dblock
from dblock.cli.methods import ESTIMATORS
from tests.graphs import cliques


class WithCovariates(dblock.CovariateAssisted):
    """The checks pass no covariates, without which the method has nothing to do."""

    def fit(self, graph, y=None):
        return super().fit(graph)

    def _fit(self, graph, rng, covariates=None):
        super()._fit(graph, rng, np.arange(graph.n_nodes, dtype=float)[:, None])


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
