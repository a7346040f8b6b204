"""What every fit does with negative weights, and with very small or very large ones."""

import numpy as np
import pytest

import dblock
from dblock.errors import InputError

RNG = np.random.default_rng(0)
TRUTH = np.repeat([0, 1], 12)
SERIES = RNG.normal(size=(2, 80))[TRUTH]
SERIES = SERIES - 0.8 * SERIES.mean(axis=0) + 0.6 * RNG.normal(size=(24, 80))
CORRELATIONS = np.corrcoef(SERIES)


def test_a_correlation_matrix_is_fitted_by_its_positive_part():
    signed, positive = (
        dblock.RegularizedSpectral(2).fit(matrix) for matrix in (CORRELATIONS, CORRELATIONS.clip(0))
    )
    assert signed.labels_.tolist() == TRUTH.tolist()
    assert np.allclose(signed.spectrum_, positive.spectrum_, atol=1e-5)
    assert any("only the positive ones" in note for note in signed.result_.notes)


def test_binary_weights_make_no_edge_of_a_negative_correlation():
    graph = dblock.as_graph(CORRELATIONS).with_weights("binary")
    assert np.array_equal(graph.to_scipy().toarray(), CORRELATIONS > 0)


def test_a_graph_with_no_positive_edge_is_refused():
    with pytest.raises(InputError, match="No edge between two nodes has a positive weight"):
        dblock.RegularizedSpectral(2).fit(2 * np.eye(4) - 1)


@pytest.mark.parametrize("unit", [1e-42, 1e-20, 1e20, 1e38])
@pytest.mark.parametrize("method", [dblock.RegularizedSpectral, dblock.DiSim])
def test_the_unit_of_the_weights_does_not_matter(method, unit):
    assert method(2).fit(unit * (CORRELATIONS > 0.1)).labels_.tolist() == TRUTH.tolist()


def test_weights_with_too_few_digits_are_refused():
    with pytest.raises(InputError, match="limit is 1e-43"):
        dblock.RegularizedSpectral(2).fit(1e-44 * (CORRELATIONS > 0.1))
