import numpy as np
import pandas as pd
import pytest

import dblock
from dblock.errors import BudgetError

EDGES = pd.DataFrame({"source": list("baac"), "target": list("acaa"), "weight": [1, 2, 3, 0.5]})
NODES = pd.DataFrame({"node": list("dcba"), "kind": ["PN", None, "KC", "KC"]})
MATRIX = np.array([[3, 0, 2, 0], [1, 0, 0, 0], [0.5, 0, 0, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize("directed", [True, False])
def test_each_library_gets_the_same_graph_in_the_order_of_the_ids(directed):
    import networkx

    graph = dblock.as_graph(EDGES, nodes=NODES, directed=directed)
    matrix = MATRIX if directed else MATRIX + MATRIX.T - np.diag(np.diag(MATRIX))
    assert np.array_equal(graph.to_scipy().toarray(), matrix)

    made = graph.to_networkx()
    assert list(made.nodes(data="kind")) == [("a", "KC"), ("b", "KC"), ("c", None), ("d", "PN")]
    assert made.is_directed() == directed
    assert np.array_equal(networkx.to_numpy_array(made), matrix)

    made = graph.to_igraph()
    assert (made.vs["name"], made.vs["kind"]) == (list("abcd"), ["KC", "KC", None, "PN"])
    assert (made.is_directed(), made.ecount()) == (directed, graph.n_edges)
    assert np.array_equal(dblock.as_graph(made).to_scipy().toarray(), matrix)


def test_the_sides_of_a_bipartite_graph_stay_apart():
    graph = dblock.as_graph(np.array([[1, 0, 1], [0, 1, 0]]), bipartite=True)
    assert graph.to_scipy().toarray().tolist() == [[1, 0, 1], [0, 1, 0]]
    pairs = [(0, 0), (0, 2), (1, 1)]
    assert list(graph.to_networkx().edges) == [(("row", r), ("column", c)) for r, c in pairs]
    made = graph.to_igraph()
    assert made.get_edgelist() == [(row, 2 + column) for row, column in pairs]
    assert made.vs["type"] == [False, False, True, True, True]


def test_the_matrix_is_a_copy_with_the_weights_in_use():
    graph = dblock.as_graph(MATRIX)
    graph.to_scipy().data[:] = 0
    assert np.allclose(graph.with_weights("log").to_scipy().toarray(), np.log1p(MATRIX))


def test_a_graph_too_large_for_the_budget_is_refused(monkeypatch):
    monkeypatch.setattr("dblock.graph.export.memory_budget", lambda: 100)
    with pytest.raises(BudgetError, match="In NetworkX this graph needs"):
        dblock.as_graph(MATRIX).to_networkx()


def test_the_node_index_orders_a_frame():
    graph = dblock.as_graph(pd.DataFrame({"source": ["b", "c", "a"], "target": ["c", "a", "b"]}))
    frame = pd.DataFrame({"size": [3, 1, 2, 4]}, ["c", "a", "b", "d"])
    assert frame.loc[graph.node_index, "size"].tolist() == [1, 2, 3]
