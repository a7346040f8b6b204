import gzip

import dask.array
import dask.dataframe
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
from tests.graphs import cliques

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
        x, _ = covariate_matrix(read_covariates(data, graph, **columns), graph.row_cuts, False)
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
    "x.mtx": lambda file: io.mmwrite(file, sparse.coo_array(VALUES)),
    "x.mtx.gz": gzipped_matrix,
    "x.npy": lambda file: np.save(file, VALUES),
    "x.npz": lambda file: sparse.save_npz(file, sparse.csr_array(VALUES)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files(graph, tmp_path, name):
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
