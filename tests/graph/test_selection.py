import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dblock
from dblock.errors import DblockWarning, InputError
from tests.readers.seen import edges_of

KINDS = pd.Series(["K", "P", "K", "K", "K"], index=[40, 10, 99, 20, 30])


@pytest.fixture(scope="module")
def graph():
    return dblock.as_graph(
        pd.DataFrame({"pre": [10, 20, 30, 40, 50], "post": [20, 30, 40, 50, 10]})
    )


@pytest.mark.parametrize(
    "keep",
    [
        KINDS == "K",
        (KINDS == "K").rename(str),
        [40, 20, 30, 20],
        {"20", 30, 40},
        pd.Series([30, 40, 20]),
        pa.chunked_array([[20], [30, 40]]),
        np.array([False, True, True, True, False]),
    ],
)
def test_a_subgraph_by_series_ids_or_booleans(keep, graph):
    assert edges_of(graph.subgraph(keep)) == {(20, 30): 1, (30, 40): 1}


def test_a_series_without_ids_is_taken_in_order_with_a_warning(graph):
    with pytest.warns(DblockWarning, match="only counts its rows"):
        part = graph.subgraph(graph.nodes.to_pandas()["node"] < 35)
    assert part.node_ids.to_pylist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ([20, 99], "no node 99"),
        ([], "No node is chosen"),
        ([0, 1, 1, 1, 0], "as booleans"),
        ([True, False], "2 booleans for 5 nodes"),
        (pd.Series(True, index=["a", "b"]), "No id in the index"),
        (pd.Series(True, index=[10, 10]), "twice"),
    ],
)
def test_a_doubtful_choice_is_refused(keep, message, graph):
    with pytest.raises(InputError, match=message):
        graph.subgraph(keep)


def test_an_id_on_both_sides_is_refused():
    with pytest.raises(InputError, match="Both a row and a column"):
        dblock.as_graph(np.ones((2, 3))).subgraph([0, 2])


def test_a_simulator_joins_a_series_by_id():
    theta = pd.Series(np.linspace(1, 9, 60))
    first, second = (
        dblock.simulate.dcsbm(60, 2, 8, propensities=own) for own in (theta.values, theta[::-1])
    )
    assert edges_of(first.graph) == edges_of(second.graph)
