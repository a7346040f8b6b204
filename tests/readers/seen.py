"""What a reader made of its input, as plain Python values."""

from tests.graphs import to_scipy


def edges_of(graph):
    """``{(source id, target id): weight}`` for every stored entry."""
    ids, matrix = graph.node_ids.to_pylist(), to_scipy(graph.adjacency).tocoo()
    offset = graph.shape[0] if graph.bipartite else 0
    entries = zip(matrix.row, matrix.col, matrix.data.tolist(), strict=True)
    return {(ids[row], ids[offset + column]): weight for row, column, weight in entries}


def both_ways(edges):
    return edges | {(target, source): weight for (source, target), weight in edges.items()}


def dense_of(graph):
    return to_scipy(graph.adjacency).toarray()
