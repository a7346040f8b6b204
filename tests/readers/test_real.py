"""The counts are those of NetworkX, igraph, SciPy and pandas."""

import pytest

from dblock import as_graph
from tests.graphs import real


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "weight", "directed"),
    [
        ("formats/as20graph.txt", 6474, 13895, 13895, False),
        ("formats/out.moreno_propro", 1870, 2277, 2277, False),
        ("formats/foodweb-baydry.konect", 128, 2137, 2326.912928, True),
        ("formats/karate.mtx", 34, 78, 78, False),
        ("formats/west0067.mtx", 67, 294, 34.308749, True),
        ("formats/full_symmetric.mtx", 4, 10, 155.652083, False),
        ("formats/polbooks.graphml", 105, 441, 441, False),
        ("formats/adols.net", 8, 10, 10, False),
        ("formats/zachary.net", 34, 78, 80, False),
        ("formats/SouthernWomen.paj", 32, 89, 89, False),
        ("formats/lopho_network.csv", 21, 52, 52, False),
        ("formats/ndmg_desikan.ssv", 69, 1430, 291683, True),  # It lists each pair once.
        ("polblogs/polblogs.gml", 1490, 19025, 19090, True),
        ("email_core12/G_email12.mat", 201, 815, 815, True),
        ("email_core23/G_email23.mat", 157, 618, 618, True),
        ("coactivation/Coactivation_matrix.mat", 638, 18625, 1048.844433, False),
    ],
)
def test_real_samples(name, nodes, edges, weight, directed):
    graph = as_graph(real(name))
    assert (graph.n_nodes, graph.n_edges, graph.directed) == (nodes, edges, directed)
    assert graph.total_weight == pytest.approx(weight)
