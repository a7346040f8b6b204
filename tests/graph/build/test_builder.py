from functools import partial

import anndata
import numpy as np
import pyarrow as pa
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import dblock
from dblock.errors import InputError, StoreError
from dblock.graph import store
from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.csr import Csr, balanced_cuts
from dblock.graph.graph import build_graph, open_graph
from dblock.graph.in_memory import graph_from_matrix
from dblock.graph.nodes import numbered_nodes, read_table, write_table
from tests.graphs import planted, to_scipy


def build(matrix, url=None, parts=3, **options):
    matrix = sparse.coo_array(matrix)
    entries = Entries(matrix.row, matrix.col, matrix.data)
    shares = [partial(list, [entries[first::parts]]) for first in range(parts)]
    nodes = numbered_nodes(matrix.shape, options.get("bipartite", False))
    return build_graph(shares, matrix.shape, nodes, url, **options)


@pytest.fixture
def small_pieces(monkeypatch, small_slabs):
    monkeypatch.setattr("dblock.graph.build.sorting.BATCH_ENTRIES", 1000)
    monkeypatch.setattr("dblock.graph.store.CHUNK_ENTRIES", 700)


@pytest.fixture
def weighted():
    return sparse.random_array((300, 300), density=0.1, rng=0, dtype=np.float32).tocsr()


edge_lists = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(-2, 3)))


@given(edge_lists, st.sampled_from([None, True, False]))
def test_both_sources_of_slabs_agree_with_a_dense_sum(edges, directed):
    rows, columns, weights = np.array([(5, 5, 1), *edges]).T
    matrix = sparse.coo_array((weights, (rows, columns)), shape=(6, 6))
    dense = matrix.toarray()
    if directed is False and (dense != dense.T).any():
        dense = dense + dense.T - np.diag(dense.diagonal())
    is_directed = bool(directed or (dense != dense.T).any())
    pairs = dense if is_directed else np.triu(dense)
    for graph in build(matrix, directed=directed), graph_from_matrix(matrix, directed=directed):
        assert (to_scipy(graph.adjacency).toarray() == dense).all()
        assert (to_scipy(graph.transpose).toarray() == dense.T).all()
        assert (graph.out_degrees == dense.sum(1)).all()
        assert (graph.in_degrees == dense.sum(0)).all()
        assert graph.directed == is_directed
        assert (graph.n_edges, graph.total_weight) == (np.count_nonzero(pairs), pairs.sum())
        assert graph.weighted == (not np.isin(dense, [0, 1]).all())


@pytest.mark.parametrize("binary", [False, True])
def test_anndata_reads_every_entry_across_chunks(tmp_path, small_pieces, weighted, binary):
    matrix = (weighted > 0).astype(np.float32) if binary else weighted
    build(matrix, tmp_path / "g.zarr")
    group = zarr.open_group(tmp_path / "g.zarr", mode="r")
    assert (anndata.io.read_elem(group["adjacency"]) != matrix).nnz == 0
    assert (anndata.io.read_elem(group["transpose"]) != matrix.T).nnz == 0
    assert (tmp_path / "g.zarr/adjacency/data/c").exists() != binary


def test_many_repeats_of_few_pairs_are_counted(small_pieces):
    rows, columns = np.random.default_rng(0).integers(30, size=(2, 60_000)) // [[15], [1]]
    matrix = sparse.coo_array((np.ones(len(rows)), (rows, columns)))
    graph = build(matrix, parts=200, bipartite=True)
    assert (to_scipy(graph.adjacency).toarray() == matrix.toarray()).all()


def test_the_threshold_applies_after_both_directions_are_added():
    matrix = np.array([[0, 2, 1], [2.5, 0, 0], [1, 0, 0]])
    graph = build(matrix, directed=False, rules=Rules(min_weight=4))
    assert to_scipy(graph.adjacency).toarray().tolist() == [[0, 4.5, 0], [4.5, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("array", ["adjacency/indices", "adjacency/data", "transpose/indptr"])
@pytest.mark.parametrize("harm", ["delete", "cut", "flip"])
def test_a_damaged_chunk_is_refused(tmp_path, weighted, array, harm):
    opened = build(weighted, tmp_path / "g.zarr")
    chunk = tmp_path / "g.zarr" / array / "c" / "0"
    stored = chunk.read_bytes()
    chunk.unlink()
    if harm != "delete":
        chunk.write_bytes(stored[:-9] if harm == "cut" else stored[:40] + stored[:39:-1])
    with pytest.raises(StoreError, match="damaged"):
        to_scipy(opened.adjacency), to_scipy(opened.transpose)
    if harm != "flip":
        with pytest.raises(StoreError, match=f"damaged.*{array}"):
            open_graph(tmp_path / "g.zarr")


def test_a_column_out_of_range_never_reaches_a_kernel(tmp_path, weighted):
    graph = build(weighted, tmp_path / "g.zarr")
    zarr.open_array(tmp_path / "g.zarr/adjacency/indices")[5] = -1
    with pytest.raises(StoreError, match="impossible"):
        graph.adjacency.slab(0, 10)


@pytest.mark.parametrize(("version", "message"), [(None, "no format version"), (99, "Upgrade")])
def test_an_unknown_format_version_is_refused(tmp_path, weighted, version, message):
    build(weighted, tmp_path / "g.zarr")
    attributes = zarr.open_group(tmp_path / "g.zarr").attrs
    del attributes["format_version"]
    if version:
        attributes["format_version"] = version
    with pytest.raises(StoreError, match=message):
        open_graph(tmp_path / "g.zarr")


def test_a_failed_overwrite_leaves_the_earlier_store(tmp_path, weighted):
    build(weighted, tmp_path / "g.zarr")
    with pytest.raises(InputError, match="overwrite=True"):
        build(np.eye(2), tmp_path / "g.zarr")
    with pytest.raises(InputError, match="from 0 to 1 has a weight that is NaN"):
        build(np.array([[0, np.nan], [1, 0]]), tmp_path / "g.zarr", overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["g.zarr"]
    assert open_graph(tmp_path / "g.zarr").n_nodes == 300
    assert build(np.eye(2), tmp_path / "g.zarr", overwrite=True).n_nodes == 2


def test_overwrite_never_removes_a_folder_of_other_things(tmp_path, weighted):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="not a graph that dblock wrote"):
        build(weighted, tmp_path, overwrite=True)


@pytest.mark.parametrize("make", [build, graph_from_matrix])
@pytest.mark.parametrize(
    ("weight", "message"),
    [(np.inf, "infinite"), (1e300, "32-bit"), (1e-300, "32-bit"), (0, "empty")],
)
def test_unusable_weights_are_refused(make, weight, message):
    with pytest.raises(InputError, match=message):
        make(np.array([[0, weight], [0, 0]]))


def test_a_store_works_at_any_fsspec_url(weighted):
    graph = build(weighted, "memory://graphs/g.zarr", overwrite=True)
    assert (to_scipy(graph.adjacency) != weighted).nnz == 0
    assert graph.node_ids.to_pylist() == list(range(300))


def test_a_cluster_writes_the_same_store(on_cluster, small_pieces):
    matrix, _ = planted(400, 2, 8)
    with on_cluster():
        assert (to_scipy(build(matrix).adjacency) != matrix).nnz == 0


def test_offsets_past_two_to_the_31(tmp_path):
    counts = np.array([2**30, 2**30, 2**30, 3])
    indices, _ = store.create_csr(f"{tmp_path}/a", (4, 2**30), counts, counts * 1.0, False)
    indices.write_chunk(indices.n_chunks - 1, np.array([7, 8, 9]))
    matrix: Csr = store.open_csr(f"{tmp_path}/a", (4, 2**30), False)
    assert matrix.indptr.dtype == matrix.indices.dtype == np.int64
    assert balanced_cuts(matrix.indptr[:]) == (0, 1, 2, 3, 4)
    slab = matrix.slab(3, 4)
    assert (slab.indptr.tolist(), slab.indices.tolist()) == ([0, 3], [7, 8, 9])


def test_node_columns_come_back_as_written(tmp_path):
    table = pa.table(
        {
            "node": pa.array(["007", "NA", "", "ü"], pa.large_string()),
            "a/b": [1.5, None, 3.0, 4.0],
            "root": [720575940000000001, 2, None, 4],
            "kind": pa.array(["x", None, "", "y"], pa.large_string()),
            "flag": [True, False, None, True],
        }
    )
    write_table(f"{tmp_path}/nodes", table)
    assert read_table(f"{tmp_path}/nodes").equals(table)


def test_a_temporary_store_lasts_as_long_as_any_of_its_matrices(tmp_path, weighted):
    with dblock.settings(scratch=tmp_path):
        transpose = build(weighted).transpose
    assert (to_scipy(transpose) != weighted.T).nnz == 0
    del transpose
    assert not list(tmp_path.iterdir())
