import json

import dask.dataframe as dd
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dblock import as_graph
from dblock.errors import DblockWarning, InputError
from tests.readers.seen import both_ways, edges_of

EDGES = {("z", "b"): 2.5, ("b", "é c"): 1, ("z", "z"): 3}


def network(kind):
    graph = kind()
    graph.add_nodes_from(["z", "alone", "b", "é c"], group=1)
    graph.add_weighted_edges_from((*ends, float(weight)) for ends, weight in EDGES.items())
    return graph


@pytest.mark.filterwarnings("ignore:Node attribute")
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("way", ["networkx", "igraph", "graphml", "gml", "gexf", "json", "pajek"])
def test_nodes_keep_their_order_and_ids(way, kind, tmp_path):
    data = network(kind)
    if way == "igraph":
        data = igraph.Graph.from_networkx(data)
    elif way == "json":
        (data := tmp_path / "nameless").write_text(json.dumps(nx.node_link_data(network(kind))))
    elif way != "networkx":
        getattr(nx, f"write_{way}")(data, data := tmp_path / "nameless")
    graph = as_graph(data)
    assert graph.node_ids.to_pylist() == ["z", "alone", "b", "é c"]
    assert edges_of(graph) == (EDGES if kind is nx.DiGraph else both_ways(EDGES))
    assert way == "pajek" or graph.nodes["group"].to_pylist() == [1] * 4


@pytest.mark.parametrize("kind", ["graphml", "gml", "pajek"])
def test_files_from_igraph(kind, tmp_path):
    written = igraph.Graph.TupleList([("z", "b", 2.5), ("b", "c", 1)], directed=True, weights=True)
    written.write(str(tmp_path / "g"), kind)
    assert edges_of(as_graph(tmp_path / "g")) == {("z", "b"): 2.5, ("b", "c"): 1}


def test_parallel_edges_add_and_a_directed_graph_stays_so():
    assert edges_of(as_graph(nx.MultiGraph([(1, 2), (2, 1)]))) == both_ways({(1, 2): 2})
    assert as_graph(nx.DiGraph([(1, 2), (2, 1)])).directed
    with pytest.raises(InputError, match="two nodes called 1"):
        as_graph(nx.Graph([(1, "1")]))


def test_sides_come_from_the_nodes_attribute():
    women = nx.davis_southern_women_graph()
    assert as_graph(women, bipartite=True).shape == (18, 14)
    with pytest.raises(InputError, match="not bipartite"):
        as_graph(nx.cycle_graph(3), bipartite=True)


def graphml(body):
    key = '<key id="w" for="edge" attr.name="weight" attr.type="int"><default>4</default></key>'
    return f'<graphml>{key}<graph edgedefault="directed">{body}</graph></graphml>'


def test_graphml_defaults_and_mixed_edges(read):
    body = '<edge source="a" target="b"/><edge source="b" target="c" directed="false">'
    graph = read(graphml(body + '<data key="w">2</data></edge>'))
    assert edges_of(graph) == {("a", "b"): 4} | both_ways({("b", "c"): 2})


def test_pajek_sections(read):
    graph = read(
        "*Vertices 4\n*Arcs\n1 2 2.5 c Blue\n1 3 c Red\n"
        "*Edgeslist\n2 3 4\n*Partition x\n*Vertices 4\n1\n"
    )
    assert edges_of(graph) == {(1, 2): 2.5, (1, 3): 1} | both_ways({(2, 3): 1, (2, 4): 1})
    assert not read("*Vertices 2\n*Matrix\n0 1\n1 0\n").directed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]>' + graphml("&a;"), "entity a"),
        (graphml("<a>" * 200), "limit of 100"),
        (graphml('<edge source="a"/>'), "line 1: .*target"),
        (graphml("</graph><graph>"), "second graph"),
        (graphml('<edge source="a" target="b"/>')[:-5], "well-formed"),
        (graphml('<edge source="a" target="b"><data key="w">x</data></edge>'), "not a number"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf>&a;</gexf>', "entity"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": null}]}', "no such node"),
        ("<gexf><graph>", "well-formed"),
        ("graph [ " + "a [ " * 200, "limit of 100"),
        ("graph [ edge [ source 1 target 2 ] ]", "not valid GML"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3 .*from 1 to 2"),
        ("*Vertices 2\n*Matrix\n0 1\n", "2 of its 4"),
        ("*Vertices 99999999999\n", "limit"),
    ],
)
def test_a_fault_is_named(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.fixture
def frame():
    ends = np.random.default_rng(0).integers(30, size=(2, 1200)) + 720575940600000001
    return pd.DataFrame({"syn_count": 2, "post_root_id": ends[1], "x": 1.5, "pre_root_id": ends[0]})


def summed(frame):
    return (
        frame.groupby(["pre_root_id", "post_root_id"], observed=True)["syn_count"].sum().to_dict()
    )


def test_frames_and_parquet(frame, tmp_path, on_cluster, small_blocks):
    frame.to_parquet(tmp_path / "one", row_group_size=300)
    lazy = dd.from_pandas(frame, npartitions=3)
    lazy.to_parquet(tmp_path / "parts")
    for data in frame, pa.table(frame), frame.astype("category"), lazy, tmp_path / "one":
        assert edges_of(as_graph(data)) == summed(frame)
    with on_cluster():
        for data in lazy, tmp_path / "parts":
            assert edges_of(as_graph(data)) == summed(frame)


def test_faults_in_frames(frame):
    with pytest.raises(InputError, match="rounded through floating point"):
        as_graph(frame.astype(float))
    frame.loc[7, "syn_count"] = None
    with pytest.raises(InputError, match=r"row 7 .*weight is missing"):
        as_graph(frame)


def test_a_frame_may_be_unnamed_mix_ids_or_be_a_matrix():
    assert edges_of(as_graph(pd.DataFrame([(1, 2, 5)]))) == {(1, 2): 5}
    assert set(edges_of(as_graph(pd.DataFrame([(1, "a"), ("b", 1)])))) == {("1", "a"), ("b", "1")}
    assert edges_of(as_graph(nx.to_pandas_adjacency(network(nx.DiGraph)))) == EDGES


def test_gml_numbers_with_an_exponent_and_no_point(read):
    nodes = 'node [ id 0 label "a 1e-05 b" ] node [ id 1 label "c" ]'
    graph = read(f"graph [ directed 1 {nodes} edge [ source 0 target 1 weight 25E-2] ]")
    assert edges_of(graph) == {("a 1e-05 b", "c"): 0.25}


@pytest.mark.parametrize(
    "links", ["*Arcs\n1: 1 2\n2: 2 3 4\n", '*Arcs :1 "a"\n1 2\n*Arcs :2 "is b"\n2 3 4\n']
)
def test_pajek_relations(links, read):
    with pytest.warns(DblockWarning, match="2 relations"):
        assert edges_of(read(f"*Vertices 3\n{links}")) == {(1, 2): 1, (2, 3): 4}
    for key in "2", "is b" if "is b" in links else "2":
        assert edges_of(read(f"*Vertices 3\n{links}", key=key)) == {(2, 3): 4}


def test_a_row_id_is_no_weight():
    assert not as_graph(nx.Graph([(1, 2, {"SUID": 118}), (2, 3, {"SUID": 119})])).weighted


def test_gexf_as_gephi_writes_it(read):
    graph = read(
        '<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed">'
        '<nodes><node id="0" label="a"/><node id="1" label="b"/></nodes><edges>'
        '<edge id="7" source="0" target="1" type="undirected" weight="2.0"/></edges></graph></gexf>'
    )
    assert edges_of(graph) == both_ways({("a", "b"): 2})


@pytest.mark.parametrize(
    "document",
    [
        {
            "nodes": [{"name": "a"}, {"name": "b"}],
            "links": [{"source": 1, "target": 0, "value": 2}],
        },
        {"elements": {"edges": [{"data": {"source": "b", "target": "a", "weight": 2}}]}},
    ],
)
def test_json_from_d3_and_cytoscape(document, read):
    assert edges_of(read(json.dumps(document))) == {("b", "a"): 2}
