import gzip

import dask.array
import dask.dataframe
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import io, sparse

import dblock
from dblock.errors import InputError
from dblock.methods.casc.scaling import covariate_matrix
from dblock.readers.nodes.covariates import read_covariates
from dblock.runtime.job import job
from tests.graphs import cliques, path

IDS = list("abcdef")
VALUES = np.array([[0.5, 1], [1.5, 0], [2.5, 1], [-1, 0], [4, 0], [5.25, 7]])
FRAME = pd.DataFrame(VALUES, columns=["x", "y"])
NAMED = FRAME.assign(node=IDS)[::-1]


@pytest.fixture(scope="module")
def graph():
    return dblock.as_graph(pd.DataFrame({"source": list("facbd"), "target": list("eefad")}))


def design(data, graph, **columns):
    """The unscaled matrix, and what was said of it."""
    with job() as running:
        x = covariate_matrix(read_covariates(data, graph, **columns), graph.row_cuts, False)
        return x @ np.eye(x.shape[1]), "\n".join(running.notes)


@pytest.mark.parametrize(
    "data",
    [
        VALUES,
        VALUES.tolist(),
        VALUES.astype(object),
        sparse.coo_matrix(VALUES),
        dask.array.from_array(VALUES, chunks=(4, 1)),
        FRAME,
        pa.Table.from_pandas(FRAME),
        NAMED,
        NAMED.set_index("node"),
        NAMED.set_index("node").rename_axis("cell").reset_index(),
        NAMED.set_index("node").rename_axis(None),
        dask.dataframe.from_pandas(NAMED, npartitions=2),
    ],
    ids=lambda data: type(data).__name__,
)
def test_objects(graph, data):
    np.testing.assert_array_equal(design(data, graph)[0], VALUES)


def gzipped_matrix(file):
    with gzip.open(file, "wb") as stream:
        io.mmwrite(stream, VALUES)


WRITERS = {
    "ids.csv": lambda file: NAMED.to_csv(file, index=False),
    "first.csv": lambda file: NAMED.set_index("node").rename_axis("cell").to_csv(file),
    "no_ids.csv": lambda file: FRAME.to_csv(file, index=False),
    "bare.txt": lambda file: np.savetxt(file, VALUES),
    "ids.parquet": NAMED.to_parquet,
    "no_ids.parquet": FRAME.to_parquet,
    "index.parquet": NAMED.set_index("node").rename_axis(None).to_parquet,
    "commas.csv": lambda file: NAMED.to_csv(file, sep=";", decimal=","),
    "columns.npy": lambda file: np.save(file, np.asfortranarray(VALUES)),
    "columns.npz": lambda file: sparse.save_npz(file, sparse.csc_array(VALUES)),
    "x.mtx": lambda file: io.mmwrite(file, sparse.coo_array(VALUES)),
    "x.mtx.gz": gzipped_matrix,
    "x.npy": lambda file: np.save(file, VALUES),
    "x.npz": lambda file: sparse.save_npz(file, sparse.csr_array(VALUES)),
}


@pytest.fixture
def in_parts(monkeypatch):
    """Read even a small file in many blocks, batches and pieces."""
    monkeypatch.setattr("dblock.readers.nodes.covariate_parts.WHOLE_BYTES", 0)
    monkeypatch.setattr("dblock.readers.nodes.covariate_parts.BATCH_CELLS", 300)
    monkeypatch.setattr("dblock.readers.text.lines.BLOCK_BYTES", 3000)
    monkeypatch.setattr("dblock.readers.text.table.SHARE_BYTES", 10_000)
    monkeypatch.setattr("dblock.methods.casc.pieces.PIECE_ENTRIES", 500)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("name", WRITERS)
def test_files(graph, tmp_path, name, whole, request):
    if not whole:
        request.getfixturevalue("in_parts")
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(design(tmp_path / name, graph)[0], VALUES)


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, dask.array.from_array, pd.DataFrame]
)
def test_rows_without_ids_follow_a_subgraph(form):
    keep = np.array([1, 0, 1, 1, 0, 1], bool)
    part = dblock.as_graph(cliques(1, 6)).subgraph(keep)
    np.testing.assert_array_equal(design(form(VALUES), part)[0], VALUES[keep])


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, dask.array.from_array, pd.DataFrame]
)
def test_counts_stay_sparse_in_any_container(graph, form):
    counts = np.diag(np.arange(1, 7))
    matrix, said = design(form(counts), graph)
    np.testing.assert_array_equal(matrix, counts)
    assert "sparse counts" in said


@pytest.mark.parametrize(("data", "name"), [(NAMED, "y"), (VALUES, 2), (VALUES, "2")])
def test_codes_become_dummies(graph, data, name):
    matrix, said = design(data, graph, columns=[name], categorical=name)
    np.testing.assert_array_equal(matrix, np.eye(3)[[0, 1, 0, 1, 1, 2]])
    assert "3 categories" in said


@pytest.mark.parametrize("form", ["csv", "csv.gz", "parquet", "pandas", "dask"])
def test_a_shuffled_table_in_parts(tmp_path, in_parts, small_slabs, form):
    rng, graph = np.random.default_rng(0), dblock.as_graph(path(300))
    frame = pd.DataFrame(rng.normal(size=(310, 20)).round(3)).add_prefix("x")
    frame = frame.mask(rng.random(frame.shape) < 0.02).assign(late=rng.choice(["1", "2"], 310))
    frame = frame.assign(node=rng.permutation(310) + 5, code=rng.integers(3, size=310))
    frame.loc[frame["node"].tolist().index(200), "late"] = "three"
    data = {"pandas": frame, "dask": dask.dataframe.from_pandas(frame, npartitions=3)}.get(form)
    if data is None:
        data = tmp_path / f"x.{form}"
        frame.to_parquet(data, row_group_size=100) if form == "parquet" else frame.to_csv(data)
    matrix, said = design(data, graph, categorical="code")
    aligned = frame.set_index("node").reindex(range(300))
    numbers = aligned.iloc[:, :20]
    dummies = [
        aligned[[own]] == v for own in ("late", "code") for v in aligned[own].dropna().unique()
    ]
    expected = np.column_stack([numbers.fillna(numbers.mean()), *dummies])
    np.testing.assert_allclose(matrix, expected, atol=1e-6)
    assert len(graph.row_cuts) > 2
    assert "5 of 300 nodes have no row" in said
    assert ("'three' is not a number, so that column is read as text" in said) == ("csv" in form)


def test_a_matrix_file_in_parts_follows_a_subgraph(tmp_path, in_parts, on_cluster):
    counts = sparse.random_array((300, 40), density=0.15, rng=0).toarray()
    counts[:, 0], keep = np.arange(300) % 2, np.arange(300) % 3 > 0
    sparse.save_npz(tmp_path / "x.npz", sparse.coo_array(counts))
    with on_cluster():
        part = dblock.as_graph(path(300)).subgraph(keep)
        matrix, _ = design(tmp_path / "x.npz", part, categorical=1)
    expected = np.column_stack([counts[:, 1:], counts[:, 0], 1 - counts[:, 0]])
    np.testing.assert_allclose(matrix, expected[keep], atol=1e-6)


@pytest.mark.parametrize("name", [None, "age", "id"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
def test_a_series_is_joined_by_its_index(name, order):
    graph = dblock.as_graph(nx.path_graph([3, 1, 0, 2]))
    ages = pd.Series([30, 10, 20, 0], name=name).iloc[order]
    ids = graph.node_ids.to_numpy()
    np.testing.assert_array_equal(design(ages, graph)[0][:, 0], ages.loc[ids])


def test_a_series_that_only_counts_its_rows_is_taken_in_order(graph):
    matrix, said = design(FRAME["x"], graph)
    np.testing.assert_array_equal(matrix, VALUES[:, :1])
    assert "in the order" in said


def test_unknown_and_absent_ids_are_counted(graph):
    matrix, said = design(NAMED.replace({"node": {"a": "z"}}), graph)
    np.testing.assert_allclose(matrix[0], VALUES[1:].mean(axis=0), rtol=1e-6)
    assert "left out 1 rows whose ids the graph lacks, such as z" in said
    assert "1 of 6 nodes have no row, such as a" in said


@pytest.mark.parametrize(
    ("data", "columns", "message"),
    [
        (VALUES[:5], None, "5 rows and no ids, and the graph has 6"),
        (NAMED.replace({"node": {"a": "b"}}), None, "two rows for the node b"),
        (NAMED.assign(node=list("uvwxyz")), None, "No id"),
        (NAMED, "x,height", "no column 'height'.*x, y"),
        (NAMED[["node"]], None, "no columns"),
        (VALUES * 1j, None, "real numbers"),
        (np.ones((6, 2, 2)), None, "shape"),
        ([[1], [1, 2]], None, "differ in length"),
        ("absent.csv", None, "absent.csv"),
    ],
)
def test_bad_input(graph, data, columns, message):
    with pytest.raises(InputError, match=message):
        design(data, graph, columns=columns)


def test_a_cut_matrix_file(graph, tmp_path):
    (tmp_path / "x.mtx").write_text("%%MatrixMarket matrix coordinate real general\n6 2 3\n1 1 1\n")
    with pytest.raises(InputError, match=r"x\.mtx"):
        design(tmp_path / "x.mtx", graph)
