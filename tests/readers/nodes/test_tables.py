import pandas as pd
import pyarrow as pa
import pytest

from dblock import import_graph, open_graph
from dblock.errors import InputError
from dblock.readers import align_node_table, read_node_table
from tests.readers.seen import edges_of

TABLE = {"node": [3, 1, 2], "kind": ["x", None, "NA"], "size": [1.5, 2.0, None]}


@pytest.mark.parametrize(
    "text",
    [
        "node,kind,size\n3,x,1.5\n1,,2\n2,NA,NA\n",
        "Cells\n\nkind;Root ID;size\r\nx;3;1,5\r\n;1;2\r\nNA;2;\r\n".encode("utf-16"),
        ",kind,size\n3,x,1.5\n1,,2\n2,NA,\n",
        ",id,kind,size\n0,3,x,1.5\n1,1,,2\n2,2,NA,\n",
        "cell\tkind\tsize\n3.0\tx\t1.5\n1.0\t\t2\n2.0\tNA\t\n",
    ],
)
def test_tables_as_people_save_them(text, saved):
    assert read_node_table(saved(text)).to_pydict() == TABLE


def test_rows_keep_their_order_when_empty_cells_are_left_off(saved):
    table = read_node_table(saved("node,kind,size\n3,x\n1,y,2\n2\n4,z,1\n"))
    assert table["node"].to_pylist() == [3, 1, 2, 4]


def test_parquet_frames_and_bare_lists(tmp_path, saved):
    frame = pd.DataFrame(TABLE)
    frame.to_parquet(tmp_path / "nodes")
    frame.set_index("node").rename_axis(None).to_parquet(tmp_path / "indexed")
    for data in tmp_path / "nodes", tmp_path / "indexed", frame, frame.set_index("node"):
        assert read_node_table(data).to_pydict() == TABLE
    assert read_node_table(saved("Ann Lee\nBo\nCy\n"))["node"].to_pylist() == [
        "Ann Lee",
        "Bo",
        "Cy",
    ]
    assert read_node_table(saved("node\nAnn Lee\nBo Li\n"))["node"].to_pylist() == [
        "Ann Lee",
        "Bo Li",
    ]
    assert read_node_table(saved("5 1\n6 0\n"))["node"].to_pylist() == [5, 6]


def test_alignment_reports_unknown_absent_and_repeated_ids():
    aligned = align_node_table(pa.table(TABLE), pa.array(["1", "b", "3"]))
    assert aligned.columns["size"].to_pylist() == [2, None, 1.5]
    assert aligned.unknown["node"].to_pylist() == [2]
    assert aligned.absent.tolist() == [1]
    with pytest.raises(InputError, match="two rows for the node 1"):
        align_node_table(pa.table({"node": [1, 1]}), pa.array([1]))
    with pytest.raises(InputError, match="No id in the node table"):
        align_node_table(pa.table(TABLE), pa.array([8, 9]))


def test_nodes_adds_isolated_nodes_and_columns(saved, tmp_path):
    nodes = saved("node,kind\n10,x\n2,y\n", "nodes.csv")
    import_graph(saved("10,1,4\n"), tmp_path / "g", nodes=nodes)
    graph = open_graph(tmp_path / "g")
    assert graph.nodes.to_pydict() == {"node": [1, 2, 10], "kind": [None, "y", "x"]}
    assert edges_of(graph) == {(10, 1): 4}


def test_a_bipartite_graph_needs_the_side_of_an_isolated_node(read, saved):
    nodes = saved("node,side,n\n1,column,5\n1,row,6\n0,row,7\n", "nodes.csv")
    graph = read("1,1\n", bipartite=True, nodes=nodes)
    assert graph.shape == (2, 1)
    assert graph.nodes["n"].to_pylist() == [7, 6, 5]
    with pytest.raises(InputError, match="column side"):
        read("1,1\n", bipartite=True, nodes=saved("node\n1\n0\n", "nodes.csv"))
