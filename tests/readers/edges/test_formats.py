"""Spreadsheets, Arrow's files, and lists of neighbours."""

import gzip
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather

import dblock
from dblock import as_graph
from dblock.errors import DblockWarning, InputError
from tests.readers.seen import both_ways, edges_of

FRAME = pd.DataFrame(
    {"source": ["a b", "007", "007"], "target": ["007", "c", "d"], "weight": [1.5, 2, 3]}
)
EDGES = {("a b", "007"): 1.5, ("007", "c"): 2, ("007", "d"): 3}
GRAPH = nx.gnm_random_graph(300, 1200, seed=0)
GRAPH.remove_edges_from(list(GRAPH.edges([0, 150, 299])))
FROM_1 = both_ways({(u + 1, v + 1): 1 for u, v in GRAPH.edges})


def test_a_workbook_of_edges_nodes_and_a_matrix(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"id": ["c", "e"], "size": [4, 5]}).to_excel(book, sheet_name="Nodes")
        FRAME.to_excel(book, sheet_name="Edges", index=False, startrow=2, startcol=1)
        blanks = [[None, 2, None], [None, None, 3], [4, None, None]]
        pd.DataFrame(blanks, [7, 5, 9], [7, 5, 9]).to_excel(book, sheet_name="Counts")
    graph = as_graph(path, nodes=path)
    assert edges_of(graph) == EDGES
    assert graph.nodes["size"].to_pylist() == [None, None, 4, None, 5]
    assert edges_of(as_graph(path, key="counts")) == {(7, 5): 2, (5, 9): 3, (9, 7): 4}
    with pytest.raises(InputError, match="no sheet x; it has Nodes, Edges, Counts"):
        as_graph(path, key="x")


def test_faults_in_workbooks(tmp_path, read):
    ids = pd.DataFrame({"pre": [720575940621039145], "post": [720575940621039999]})
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        ids.to_excel(book, sheet_name="long", index=False)
        FRAME.assign(weight=[1, "x", 2]).to_excel(book, sheet_name="bad", startrow=3)
    for key, message in (None, "several sheets"), ("long", "rounded"), ("bad", "bad, line 6"):
        with pytest.raises(InputError, match=message):
            as_graph(path, key=key)
    with pytest.raises(InputError, match="damaged"):
        read(b"\xd0\xcf\x11\xe0" + bytes(600))


@pytest.mark.filterwarnings("ignore:.*Feather")
def test_feather(tmp_path, read, on_cluster):
    table = pa.table(FRAME)
    feather.write_feather(table, tmp_path / "new", chunksize=2)
    feather.write_feather(table, tmp_path / "old", version=1)
    with pa.ipc.new_stream(str(tmp_path / "stream"), table.schema) as writer:
        writer.write_table(table)
    for name in "new", "old", "stream":
        assert edges_of(as_graph(tmp_path / name)) == EDGES
    with pytest.raises(InputError, match="cut off"):
        read((tmp_path / "new").read_bytes()[:-20])


@pytest.mark.parametrize("columns", [["source"], ["weight", "target"]])
def test_folders_hold_the_columns_that_parquet_is_partitioned_by(columns, tmp_path):
    FRAME.assign(part=[3, 4, 4]).to_parquet(tmp_path / "x=1", partition_cols=[*columns, "part"])
    assert edges_of(as_graph(tmp_path / "x=1")) == EDGES
    assert edges_of(as_graph(f"{tmp_path}/x=1/**/*.parquet")) == EDGES


def test_text_that_is_partitioned_by_an_end_is_refused(saved, tmp_path):
    (tmp_path / "parts").mkdir()
    saved("b,2\nc,3\n", "parts/source=a/0.csv")
    with pytest.raises(InputError, match="hold the column source"):
        as_graph(tmp_path / "parts")


@pytest.mark.parametrize("name", ["a.adjlist", "nameless"])
def test_adjacency_lists(name, read, small_blocks):
    text = "\n".join(nx.generate_adjlist(GRAPH))
    graph = read(text, name, directed=False)
    assert graph.n_nodes == 300
    assert edges_of(graph) == both_ways(dict.fromkeys(GRAPH.edges, 1))


def test_an_adjacency_list_that_could_be_edges_is_named(read):
    graph = read("a b: ,c,d\nc,d,e\nf\n", format="adjacency")
    assert graph.node_ids.to_pylist() == ["a b", "c", "d", "e", "f"]
    assert set(edges_of(graph)) == {("a b", "c"), ("a b", "d"), ("c", "d"), ("c", "e")}


@pytest.mark.parametrize("text", ["1: 2, 3\n2: 3\n3:\n", "1\t2 3\n2\t3\n", "1\t2,3\n2\t3,\n"])
def test_a_node_may_be_set_off_from_its_neighbours(text, read):
    assert set(edges_of(read(text, "a.adjlist"))) == {(1, 2), (1, 3), (2, 3)}


def test_sif(read):
    text = "a b\tpp\tc\td\nalone\nc\tpd\td\n"
    with pytest.warns(DblockWarning, match=r"2 relations \(pd, pp\)"):
        graph = read(text, "a.sif")
    assert (graph.n_nodes, set(edges_of(graph))) == (4, {("a b", "c"), ("a b", "d"), ("c", "d")})
    assert set(edges_of(read(text, format="sif", key="pd"))) == {("c", "d")}
    assert set(edges_of(read("source interaction target\na pp b\n", "a.sif"))) == {("a", "b")}
    with pytest.raises(InputError, match=r"line 2 .*no target"):
        read("a pp b\nb c\n", "a.sif")


def metis(head, row):
    lines = (row(sorted(v + 1 for v in GRAPH[u])) for u in GRAPH)
    return f"% a remark\n300 {GRAPH.number_of_edges()} {head}\n" + "\n".join(lines) + "\n"


def test_metis(read, small_blocks, on_cluster):
    plain = metis("", lambda row: " ".join(map(str, row)))
    assert edges_of(read(gzip.compress(plain.encode()), "nameless")) == FROM_1
    weighted = metis("011 2", lambda row: "8 9 " + " ".join(f"{v} 4" for v in row))
    with on_cluster():
        graph = read(weighted, "a.graph")
    assert (graph.n_nodes, edges_of(graph)) == (300, dict.fromkeys(FROM_1, 4))
    assert read("3 3\n2 3\n1 3\n1 2\n", "ring.graph").n_edges == 3
    with pytest.raises(InputError, match="cut off"):
        read(plain[: plain.rindex("\n", 0, -100)], "a.graph")


def test_dimacs(read, small_blocks):
    count = GRAPH.number_of_edges()
    text = f"c a remark\np edge 300 {count}\n" + "".join(
        f"e {u + 1} {v + 1}\n" for u, v in GRAPH.edges
    )
    graph = read(text)
    assert (graph.n_nodes, edges_of(graph)) == (300, FROM_1)
    with pytest.raises(InputError, match="promises"):
        read(text + "e 1 2\n")
    with pytest.raises(InputError, match=r"line 2 .*from 1 to 2"):
        read("p edge 2 1\ne 1 3\n")


@pytest.mark.parametrize(
    ("content", "name", "kind"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4", mtime=0), "a", "R data"),
        (b"SQLite format 3\0", "a", "SQLite"),
        (bytes(344) + b"n+1\0", "a", "damaged or no image"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "a", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "a", "GDF"),
        ("# a\nb 2\nc 3\n", "a.lgl", "LGL"),
        ("1 a\n2 b\n#\n1 2\n", "a.tgf", "Trivial Graph"),
        ('[{"source": 1, "target": 2}]', "a", "not node-link"),
    ],
)
def test_other_formats_are_named(content, name, kind, read):
    with pytest.raises(InputError, match=kind):
        read(content, name)


def test_an_archive_is_named_by_its_members(tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("model/data.pkl", np.zeros(3).tobytes())
    with pytest.raises(InputError, match="PyTorch"):
        as_graph(tmp_path / "a")


def test_the_lengths_of_a_road_network_are_no_strengths(tmp_path):
    (file := tmp_path / "roads.gr").write_text("p sp 3 2\na 1 2 700\na 2 3 5\n")
    assert dblock.as_graph(file).to_scipy().data.tolist() == [1, 1]
    assert dblock.as_graph(file, weight="length").to_scipy().data.tolist() == [700, 5]
