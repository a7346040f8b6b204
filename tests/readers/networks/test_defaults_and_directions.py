"""What graph files say outside their edges: defaults, directions and sides."""

import json

import pytest

from dblock.errors import InputError
from tests.readers.seen import both_ways, edges_of

PATH = {("a", "b"): 1, ("b", "c"): 1}
NODES = [{"id": name} for name in "abc"]
LINKS = [{"source": source, "target": target} for source, target in PATH]


def gexf(values, naming="for", more=""):
    """A path of two edges, of which the first has ``values`` of an attribute called weight."""
    given = "".join(f'<attvalue {naming}="0" value="{value}"/>' for value in values)
    return (
        '<gexf><graph defaultedgetype="directed">'
        '<attributes class="node"><attribute id="0" title="team" type="string">'
        "<default>red</default></attribute></attributes>"
        '<attributes class="edge"><attribute id="0" title="weight" type="float">'
        "<default>5</default></attribute></attributes>"
        f'<nodes><node id="a"><attvalues><attvalue {naming}="0" value="blue"/></attvalues></node>'
        '<node id="b"/><node id="c"/></nodes>'
        f'<edges><edge source="a" target="b"><attvalues>{given}</attvalues></edge>'
        f'<edge source="b" target="c" {more}/></edges></graph></gexf>'
    )


@pytest.mark.parametrize("naming", ["for", "id"])  # Early Gephi wrote id.
def test_gexf_defaults_fill_the_gaps(naming, read):
    graph = read(gexf([2], naming))
    assert edges_of(graph) == {("a", "b"): 2, ("b", "c"): 5}
    assert graph.nodes["team"].to_pylist() == ["blue", "red", "red"]


def test_a_mutual_edge_goes_both_ways(read):
    graph = read(gexf([2], more='type="mutual" weight="3"'))
    assert edges_of(graph) == {("a", "b"): 2} | both_ways({("b", "c"): 3})


def test_a_weight_that_changes_over_time_is_refused(read):
    with pytest.raises(InputError, match="changes over time"):
        read(gexf([2, 3]))
    assert edges_of(read(gexf([2, 3]), weight="none")) == PATH


def cytoscape(**facts):
    nodes, edges = ([{"data": record} for record in records] for records in (NODES, LINKS))
    return {"elements": {"nodes": nodes, "edges": edges}, **facts}


def graphology(kind, edges=LINKS):
    return {"options": {"type": kind}, "nodes": [{"key": name} for name in "abc"], "edges": edges}


@pytest.mark.parametrize(
    ("document", "edges"),
    [
        (cytoscape(directed=False), both_ways(PATH)),
        (cytoscape(directed=True), PATH),
        (cytoscape(data={"directed": "false"}), both_ways(PATH)),
        ({"elements": [{"data": record} for record in NODES + LINKS]}, PATH),
        (graphology("undirected"), both_ways(PATH)),
        (graphology("directed"), PATH),
        (graphology("mixed", [LINKS[0] | {"undirected": True}, LINKS[1]]), PATH | {("b", "a"): 1}),
        (
            {"graph": {"directed": False, "nodes": {name: {} for name in "abc"}, "edges": LINKS}},
            both_ways(PATH),
        ),
    ],
)
def test_json_has_the_direction_that_it_states(document, edges, read):
    assert edges_of(read(json.dumps(document))) == edges


def test_infomap_names_the_second_mode(read):
    graph = read('*Vertices 4\n1 "a"\n2 "b"\n3 "x"\n4 "y"\n*Bipartite 3\n1 3 1\n4 2 2\n2 3 1\n')
    assert graph.bipartite
    assert edges_of(graph) == {("a", "x"): 1, ("b", "y"): 2, ("b", "x"): 1}
