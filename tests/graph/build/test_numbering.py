from contextlib import nullcontext
from importlib import import_module

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

import dblock
from dblock.graph.build.batches import Edges, spill_edges
from dblock.graph.build.numbering import number_nodes
from dblock.graph.ids import as_ids
from dblock.runtime.job import job
from tests.graphs import to_scipy
from tests.reads import counted_reads

SIZES = {
    "graph.build.batches": ["BATCH_ENTRIES", "BATCH_BYTES"],
    "graph.build.shuffle": ["FILE_BYTES"],
    "graph.build.sorting": ["BATCH_ENTRIES"],
    "graph.csr": ["SLAB_WORK"],
    "graph.id_ranges": ["RANGE_BYTES"],
    "graph.store": ["CHUNK_ENTRIES"],
    "readers.source": ["BATCH_ENTRIES"],
    "readers.text.lines": ["BLOCK_BYTES"],
    "readers.text.table": ["BATCH_ENTRIES"],
}
SPELLINGS = {
    "integers": lambda numbers: numbers,
    "text": lambda numbers: np.char.add("n", numbers.astype(str)),
}


@pytest.fixture
def shrunk(monkeypatch):
    """Divide the sizes of all of an import's pieces by a factor."""

    def shrink(factor):
        for module, names in SIZES.items():
            for name in names:
                size = getattr(import_module(f"dblock.{module}"), name)
                monkeypatch.setattr(f"dblock.{module}.{name}", size // factor)

    return shrink


def random_edges(rows, nodes, spell):
    rng = np.random.default_rng(0)
    ends = spell(rng.integers(10**17, 10**18, nodes))[rng.integers(nodes, size=(2, rows))]
    return pd.DataFrame({"source": ends[0], "target": ends[1], "weight": rng.integers(1, 9, rows)})


def assert_holds(graph, edges, ids):
    places = np.searchsorted(ids, edges.source), np.searchsorted(ids, edges.target)
    expected = sparse.coo_array((edges.weight, places), shape=(len(ids), len(ids)))
    assert graph.node_ids.to_pylist() == list(ids)
    assert (to_scipy(graph.adjacency) != expected).nnz == 0
    assert (to_scipy(graph.transpose) != expected.T).nnz == 0


@pytest.mark.parametrize("kind", SPELLINGS)
def test_ten_times_the_rows_take_at_most_13_times_the_reads(kind, shrunk, tmp_path):
    shrunk(1024)
    counts = []
    for rows in 5000, 50_000:
        edges = random_edges(rows, 1000, SPELLINGS[kind])
        edges.to_csv(tmp_path / "edges.csv", index=False)
        with counted_reads() as reads:
            graph = dblock.as_graph(tmp_path / "edges.csv")
        counts.append([len(reads), sum(reads)])
        ids = np.union1d(edges.source, edges.target)
        assert_holds(graph, edges, ids)
    assert (np.divide(counts[1], counts[0]) <= 13).all()


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_batch_reads_only_its_own_ids(kind, shrunk):
    shrunk(4096)
    ids = as_ids(pa.array(SPELLINGS[kind](np.random.default_rng(0).permutation(10_000))))
    edges = [Edges(ids[at : at + 500], ids[at + 500 : at + 1000]) for at in range(0, 10_000, 1000)]
    with job() as running:
        batches = spill_edges(edges, f"{running.scratch.new('edges')}/0", False)
        numbering, (nodes,) = number_nodes(batches, False)
        part = numbering.parts()[3]
        with counted_reads() as reads:
            (entries,) = part()
    assert nodes.take(entries.rows).to_pylist() == edges[3].sources.to_pylist()
    assert sum(reads) < 13 * 1000


@pytest.fixture
def many_rounds(shrunk, monkeypatch):
    shrunk(8192)
    monkeypatch.setattr("dblock.graph.build.shuffle.MOST_READS", 1)
    monkeypatch.setattr("dblock.graph.build.shuffle.LARGEST_GROUP", 3)


def test_one_late_text_id_makes_all_the_sources_text(many_rounds, tmp_path):
    edges = random_edges(1500, 700, SPELLINGS["integers"]).astype({"source": str})
    edges.loc[1499, "source"] = "last"
    edges.to_csv(tmp_path / "edges.csv", index=False)
    with pytest.warns(dblock.errors.DblockWarning, match="but 'last'"):
        graph = dblock.as_graph(tmp_path / "edges.csv", bipartite=True)
    rows, columns = np.unique(edges.source), np.unique(edges.target)
    assert graph.node_ids.to_pylist() == [*rows, *columns.astype(str)]
    places = np.searchsorted(rows, edges.source), np.searchsorted(columns, edges.target)
    assert (to_scipy(graph.adjacency) != sparse.coo_array((edges.weight, places))).nnz == 0


@pytest.mark.parametrize("on_workers", [False, True])
def test_floats_and_added_nodes_both_move_the_ids(many_rounds, on_cluster, on_workers, tmp_path):
    edges = random_edges(1500, 700, lambda numbers: numbers % 10_000)
    written = edges.astype(str)
    written.loc[::3, "source"] += ".0"
    written.to_csv(tmp_path / "edges.csv", index=False)
    nodes = pd.DataFrame({"node": range(0, 10_000, 2)})
    with on_cluster() if on_workers else nullcontext():
        graph = dblock.as_graph(tmp_path / "edges.csv", nodes=nodes)
    ids = np.unique([*edges.source, *edges.target, *nodes.node])
    assert_holds(graph, edges, ids)
