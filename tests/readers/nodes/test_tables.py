import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dblock import import_graph, open_graph, settings
from dblock.errors import BudgetError, InputError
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


def test_ids_in_an_unnamed_first_column(read, saved):
    frame = pd.DataFrame({"name": ["KC", "KC", "PN"], "n": [1, 2, 3]}, [9000, 7000, 8000])
    saved_again = pd.read_csv(path := saved(frame.to_csv(), "nodes.csv"))
    for nodes in path, saved_again, saved(saved_again.to_csv(index=False), "again.csv"):
        assert read("7000,8000\n", nodes=nodes).nodes["n"].to_pylist() == [2, 3, 1]
    assert read_node_table(path)["node"].to_pylist() == [9000, 7000, 8000]
    numbered = saved(",name\n0,b\n2,a\n", "nodes.csv")
    assert read("a,b\n", nodes=numbered).n_nodes == 2
    assert read("0,2\n", nodes=numbered).nodes["name"].to_pylist() == ["b", "a"]


def test_the_id_column_can_be_named(read, saved):
    nodes = saved("node,skeleton,n\n1,2,5\n1,1,6\n", "nodes.csv")
    with pytest.raises(InputError, match=r"two rows .*id.column"):
        read("1,2\n", nodes=nodes)
    for table in nodes, pd.read_csv(nodes), pd.read_csv(nodes, index_col="skeleton"):
        assert read("1,2\n", nodes=table, id_column="skeleton").nodes["n"].to_pylist() == [6, 5]


def test_the_coordinates_of_probtrackx(read, saved):
    seeds = saved("10  20  30  0  1  \n10  21  30  1  1  \n", "coords_for_fdt_matrix2")
    square = read("1  2  5\n2  2  0\n", "fdt_matrix1.dot", nodes=seeds)
    assert square.nodes.select(["node", "y"]).to_pydict() == {"node": [1, 2], "y": [20, 21]}
    wide = read("1  2  5\n2  3  0\n", "fdt_matrix2.dot", nodes=seeds)
    assert wide.nodes["y"].to_pylist() == [20, 21, None, None, None]
    with pytest.raises(InputError, match="2 voxels, and the matrix has 3 rows"):
        read("1  2  5\n3  3  0\n", "fdt_matrix1.dot", nodes=seeds)


@pytest.mark.parametrize("ending", ["csv", "parquet", "indexed.parquet", "feather"])
def test_a_table_in_mapped_files_gives_the_same_nodes(ending, small_spools, saved, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"node": [f"cell {n}" for n in rng.permutation(300)]})
    frame["kind"] = pd.Categorical(rng.choice(["KC", "PN", None], 300))
    frame["size"] = [*range(298), None, 0.5]  # Only the last piece shows that they are floats.
    frame["code"] = [*map(str, range(299)), "none of them"]
    path = tmp_path / f"nodes.{ending}"
    if ending == "indexed.parquet":
        frame.set_index("node").to_parquet(path)
    else:
        getattr(frame, f"to_{ending}")(path, **{"index": False} if ending == "csv" else {})
    edges = saved("source,target\ncell 7,cell 250\nstranger,cell 7\n")
    graph = import_graph(edges, tmp_path / "g", nodes=path)
    expected = pa.Table.from_pandas(frame).to_pylist()
    expected.append({"node": "stranger", "kind": None, "size": None, "code": None})
    assert graph.nodes.to_pylist() == sorted(expected, key=lambda row: row["node"])
    assert edges_of(graph) == {("cell 7", "cell 250"): 1, ("stranger", "cell 7"): 1}


def test_a_table_of_too_many_rows_is_refused_with_its_budget(saved):
    path = saved("node\n" + "1\n" * 100_000)
    with settings(memory="455MB"), pytest.raises(BudgetError, match="at least 458 MB"):
        read_node_table(path)
