"""``dblock info``"""

from dblock.cli.computing import Computing
from dblock.cli.groups import GraphArgument, Json, with_groups
from dblock.cli.messages import print_json
from dblock.cli.reading import Reading


@with_groups
def info(
    location: GraphArgument, *, json: Json = False, reading: Reading, computing: Computing
) -> None:
    """Count a graph's nodes, edges and components."""
    from dblock.readers.source import reserve_reading

    with computing.started():
        graph = reading.read(location)
        reserve_reading(graph.n_nodes)
        components = graph.components()
    facts = {
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "total_weight": graph.total_weight,
        "directed": graph.directed,
        "weighted": graph.weighted,
        "bipartite": graph.bipartite,
        "components": int(components.max()) + 1,
        "largest_component": int((components == 0).sum()),
    }
    if json:
        print_json(facts)
        return
    for name, value in facts.items():
        shown = ("no", "yes")[value] if isinstance(value, bool) else f"{value:,.12g}"
        print(f"{name.replace('_', ' '):<18} {shown}")
