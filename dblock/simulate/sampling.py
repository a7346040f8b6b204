"""From a block model's tiles to a store, a part a task."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dblock.graph.build.entries import BATCH_ENTRIES, Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.graph import Graph, build_graph
from dblock.graph.nodes import numbered_nodes
from dblock.runtime.job import current_job
from dblock.simulate.tiles import Tile, Tiling
from dblock.storage.files import Location

# The mean number of edges in a part, such that even mirrored it is one batch and so one run.
PART_EDGES = 0.45 * BATCH_ENTRIES


def sample(
    model: Tiling,
    rng: np.random.Generator,
    store: Location | None,
    overwrite: bool,
    node_columns: Mapping[str, np.ndarray] | None = None,
) -> Graph:
    """Draw a graph from ``model``. The parts and their seeds depend on nothing else."""
    share = current_job().share
    sampler = _Sampler(
        (share(model.rows.nodes), share(model.columns.nodes)),
        (share(model.rows.weights), share(model.columns.weights)),
        model.upper,
        bipartite := model.kind == "bipartite",
    )
    shape, mirror = (len(model.rows), len(model.columns)), model.kind == "undirected"
    nodes = numbered_nodes(shape, bipartite)
    for name, values in (node_columns or {}).items():
        nodes = nodes.append_column(name, [values])
    return build_graph(
        [partial(sampler.entries, tiles, int(rng.integers(2**63))) for tiles in _parts(model)],
        shape,
        nodes,
        store,
        bipartite=bipartite,
        directed=not (mirror or bipartite),
        rules=Rules(binary=True, mirror=mirror),
        overwrite=overwrite,
        expected_entries=unweighted_entries(model.expected_edges() * (1 + mirror)),
    )


def unweighted_entries(count: float) -> int:
    """As many weighted entries as need the scratch space of ``count`` unweighted ones."""
    return int(count / 2)


@dataclass(frozen=True)
class _Sampler:
    """What a task needs of a model, for its rows and for its columns."""

    nodes: tuple[np.ndarray, np.ndarray]
    weights: tuple[np.ndarray, np.ndarray]
    upper: bool
    bipartite: bool

    def entries(self, tiles: list[Tile], seed: int) -> Iterator[Entries]:
        rng = np.random.default_rng(seed)
        yield Entries(*np.concatenate([self._edges(tile, rng) for tile in tiles], axis=1))

    def _edges(self, tile: Tile, rng: np.random.Generator) -> np.ndarray:
        from dblock.simulate.kernels import room_for, sample_tile

        left, right = tile.weights(*self.weights, len(self.nodes[0]))
        diagonal = tile.rows.start - tile.columns.start if self.upper else -len(left)
        edges = room_for(np.minimum(tile.rate * left, 1).sum(dtype=float) * len(right))
        edges = edges[:, : sample_tile(rng, float(tile.rate), left, right, diagonal, edges)]
        for ends, nodes, span in zip(edges, self.nodes, (tile.rows, tile.columns), strict=True):
            ends[:] = nodes[span.start : span.stop][ends]
        if tile.reversed:
            return np.where(rng.random(edges.shape[1]) < tile.reversed, edges[::-1], edges)
        return edges if self.upper or self.bipartite else edges[:, edges[0] != edges[1]]


def _parts(model: Tiling) -> list[list[Tile]]:
    """Cut large tiles and join small ones, so that each part has at most `PART_EDGES`."""
    typical = model.rows.weights.mean(dtype=float) * model.columns.weights.mean(dtype=float)
    parts: list[list[Tile]] = []
    load = math.inf
    for tile in model.tiles:
        for piece, edges in _pieces(tile, min(tile.rate * typical, 1), model.upper):
            if load + edges > PART_EDGES:
                parts.append([])
                load = 0
            parts[-1].append(piece)
            load += edges
    return parts


def _pieces(tile: Tile, density: float, upper: bool) -> Iterator[tuple[Tile, float]]:
    """Halve a tile's longer side until a few pieces fill a part. Each comes with its load."""
    rows, columns = tile.rows, tile.columns
    if not density or (upper and columns[-1] <= rows[0]):
        return
    if (edges := density * len(rows) * len(columns)) <= PART_EDGES / 2:
        yield tile, edges
    elif len(rows) >= len(columns):
        for half in _halves(rows):
            yield from _pieces(replace(tile, rows=half), density, upper)
    else:
        for half in _halves(columns):
            yield from _pieces(replace(tile, columns=half), density, upper)


def _halves(span: range) -> tuple[range, range]:
    return span[: len(span) // 2], span[len(span) // 2 :]
