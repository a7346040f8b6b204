import gzip
import shutil

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import io, sparse

from dblock import as_graph, import_graph
from dblock.errors import InputError, StoreError
from tests.readers.seen import both_ways, dense_of, edges_of

MATRIX = sparse.random_array((60, 60), density=0.4, rng=0).toarray().round(2)
MATRIX[[0, 30, 59]] = 0


def matlab_73(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        if sparse.issparse(matrix):
            group = file.create_group("A")
            group.attrs["MATLAB_sparse"] = matrix.shape[0]
            group.update(
                data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8")
            )
        else:
            file.create_dataset("A", data=matrix.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def fsl(path, matrix, gap="  "):
    rows = [(r + 1, c + 1, matrix[r, c]) for r, c in np.argwhere(matrix)]
    path.write_text("".join(gap.join(map(str, row)) + "\n" for row in [*rows, (*matrix.shape, 0)]))


def zarr_csr(path, matrix):
    anndata.io.write_elem(zarr.open_group(path), "graph", sparse.csr_matrix(matrix))


WRITERS = {
    "a.mtx": lambda p, m: io.mmwrite(p, sparse.coo_array(m)),
    "dense.mtx": io.mmwrite,
    "a.npy": np.save,
    "fortran.npy": lambda p, m: np.save(p, np.asfortranarray(m, ">f4")),
    "dense.npz": lambda p, m: np.savez(p, names=np.arange(3), graph=m),
    **{
        f"{layout}.npz": lambda p, m, layout=layout: sparse.save_npz(
            p, sparse.coo_array(m).asformat(layout)
        )
        for layout in ("csr", "csc", "coo", "bsr")
    },
    "a.mat": lambda p, m: io.savemat(p, {"A": m, "n": 3, "title": "x"}),
    "struct.mat": lambda p, m: io.savemat(p, {"Problem": {"A": sparse.csc_array(m)}}),
    "new.mat": matlab_73,
    "new_sparse.mat": lambda p, m: matlab_73(p, sparse.csc_array(m)),
    "a.txt": np.savetxt,
    "a.csv": lambda p, m: pd.DataFrame(m).to_csv(p, index=False),
    "indexed.csv": lambda p, m: pd.DataFrame(m).to_csv(p, sep=";", decimal=","),
    "a.zarr": lambda p, m: zarr.create_array(p, data=m, chunks=(16, 16)),
    "csr.zarr": zarr_csr,
    "fdt_matrix1.dot": fsl,
    "renamed.txt": fsl,
}


@pytest.mark.parametrize("columns", [60, 45])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_matrix_the_right_way_round(name, columns, tmp_path, small_blocks):
    WRITERS[name](tmp_path / name, MATRIX[:, :columns])
    graph = as_graph(tmp_path / name)
    assert np.allclose(dense_of(graph), MATRIX[:, :columns])
    assert graph.bipartite == (columns != 60)
    assert graph.node_ids[0].as_py() == name.endswith(("mtx", "dot", "renamed.txt"))


@pytest.mark.parametrize(
    "name", ["a.mtx", "csr.npz", "new.mat", "csr.zarr", "indexed.csv", "a.mat"]
)
def test_workers_open_the_files_themselves(name, tmp_path, on_cluster, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WRITERS[name](tmp_path / name, MATRIX)
    with on_cluster():
        assert np.allclose(dense_of(as_graph(name)), MATRIX)


@pytest.mark.parametrize(
    "name", ["a.mtx", "a.npy", "a.mat", "new.mat", "csr.npz", "fdt_matrix1.dot"]
)
def test_content_decides_and_a_cut_off_file_is_refused(name, tmp_path, read):
    WRITERS[name](tmp_path / name, MATRIX)
    content = (tmp_path / name).read_bytes()
    assert np.allclose(dense_of(read(content, "nameless")), MATRIX)
    if name != "csr.npz":
        assert np.allclose(dense_of(read(gzip.compress(content), "packed")), MATRIX)
    with pytest.raises(InputError, match="cut off"):
        read(content[: content.rfind(b"\n", 0, -300) + 1 if b"\0" not in content else -300], name)


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(("sign", "symmetry"), [(1, "symmetric"), (-1, "skew-symmetric")])
def test_matrix_market_triangles(kind, sign, symmetry, tmp_path, small_blocks):
    matrix = MATRIX + sign * MATRIX.T
    io.mmwrite(tmp_path / "a.mtx", kind(matrix), symmetry=symmetry)
    assert np.allclose(dense_of(as_graph(tmp_path / "a.mtx")), matrix)
    assert np.allclose(dense_of(as_graph(tmp_path / "a.mtx", bipartite=True)), matrix)


BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "2 2 1\n0 1 1\n", "line 3 .*from 1 to 2"),
        (BANNER + "9000000000 9000000000 1\n1 2 1\n", "limit"),
        (BANNER + "2000000000 2000000000 1\n1 2 1\n", "memory"),
        (BANNER.replace("real", "complex") + "2 2 1\n1 2 1 1\n", "real, integer or pattern"),
        ("3 3 1\n1 2 1\n", "begins '3 3 1'"),
    ],
)
def test_matrix_market_faults(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text, "a.mtx")


@pytest.mark.parametrize(
    "text",
    [
        '"","a","b","c"\n"a",0,2,0\n"b",0,0,3\n"c",4,0,0\n',
        '"a" "b" "c"\n"a" 0 2 0\n"b" 0 0 3\n"c" 4 0 0\n',
        "   a b c\na  0 2 0\nb  0 0 3\nc  4 0 0\n",
        "node,c,a,b\na,0,0,2\nb,3,0,0\nc,0,4,0\n",
        ",a,b,c,\na,0,2,0,\nb,0,0,3,\nc,4,0,0,\n",
        ",a,b,c\na,0,2,0,\nb,0,0,3\nc,4,0,0\n",
        "a,b,c\n0,2,0\n0,0,3\n4,0,0\n",
        "a,0,2,0\nb,0,0,3\nc,4,0,0\n",
        '"","V1","V2","V3"\n"a",0,2,0\n"b",0,0,3\n"c",4,0,0\n',
        '"","a","b","c"\n"1",0,2,0\n"2",0,0,3\n"3",4,0,0\n',
    ],
)
def test_names_on_rows_or_columns(text, read):
    assert edges_of(read(text)) == {("a", "b"): 2, ("b", "c"): 3, ("c", "a"): 4}


@pytest.mark.parametrize("header", [",7,5,9", "id,7,5,9", '"","X7","X5","X9"'])
def test_numbers_as_names(header, read):
    graph = read(f"{header}\n7,0,2,0\n5,0,0,3\n9,4,0,0\n")
    assert edges_of(graph) == {(7, 5): 2, (5, 9): 3, (9, 7): 4}


def test_rows_and_columns_that_differ(read):
    assert read(",x,y\na,1,2\nb,3,4\nc,5,6\n").shape == (3, 2)
    partly = ",b,c\na,1,2\nb,0,4\n"
    with pytest.raises(InputError, match="bipartite=True"):
        read(partly)
    assert edges_of(read(partly, directed=True)) == {("a", "b"): 1, ("a", "c"): 2, ("b", "c"): 4}
    assert read(partly, bipartite=True).n_nodes == 4


def test_mrtrix_writes_one_triangle(read):
    graph = read("# command_history: tck2connectome a.tck\n0,2,0\n0,0,3\n0,0,0\n")
    assert edges_of(graph) == both_ways({(0, 1): 2, (1, 2): 3})


def test_a_small_table_that_could_be_either(read):
    assert edges_of(read("1 2 1\n2 3 1\n3 1 1\n")) == {(1, 2): 1, (2, 3): 1, (3, 1): 1}
    assert edges_of(read("0 1 1\n1 0 0\n1 0 0\n")) == both_ways({(0, 1): 1, (0, 2): 1})
    either = "1 2 3\n2 3 1\n3 1 2\n"
    with pytest.raises(InputError, match="format="):
        read(either)
    assert read(either, format="edges").n_edges == 3
    assert read(either, format="matrix").n_edges == 6


@pytest.mark.parametrize("cell", ["NaN", "NA", "inf"])
def test_a_bad_first_cell_makes_no_header_of_a_symmetric_matrix(cell, read):
    with pytest.raises(InputError, match="line 1"):
        read(f"{cell},5,6,7,8\n5,0,1,1,0\n6,1,0,0,2\n7,1,0,0,1\n8,0,2,1,0\n")


@pytest.mark.parametrize("name", ["cells.h5ad", "cells.zarr"])
@pytest.mark.filterwarnings("ignore:.*[zZ]arr")
def test_anndata(name, tmp_path):
    cells = anndata.AnnData(np.ones((60, 2)), pd.DataFrame(index=[f"c{60 - n}" for n in range(60)]))
    cells.obsp.update(
        connectivities=sparse.csr_matrix(MATRIX), distances=sparse.csc_matrix(2 * MATRIX)
    )
    (cells.write_h5ad if name.endswith("h5ad") else cells.write_zarr)(tmp_path / name)
    graph = as_graph(tmp_path / name)
    assert np.allclose(dense_of(graph), MATRIX)
    assert graph.node_ids.to_pylist() == list(cells.obs_names)
    assert np.allclose(dense_of(as_graph(tmp_path / name, key="distances")), 2 * MATRIX)


def test_a_key_picks_among_several(tmp_path):
    io.savemat(path := tmp_path / "a.mat", {"left": MATRIX, "right": MATRIX.T})
    for key in None, "middle":
        with pytest.raises(InputError, match=r"left \(60 × 60\), right .*key="):
            as_graph(path, key=key)
    assert np.allclose(dense_of(as_graph(path, key="right")), MATRIX.T)


def test_pickles_and_impossible_indices_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[None, 1], [1, None]]))
    with pytest.raises(InputError, match="pickled"):
        as_graph(tmp_path / "a.npy")
    arrays = {"format": "csr", "shape": (2, 2), "data": [1], "indices": [2], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match="indices do not fit"):
        as_graph(tmp_path / "a.npz")


def test_an_array_of_edges_is_not_taken_for_a_matrix():
    pairs = np.arange(40).reshape(20, 2)
    with pytest.raises(InputError, match="like a list of edges"):
        as_graph(pairs)
    assert as_graph(pairs, bipartite=True).shape == (20, 2)


def test_dask_arrays(on_cluster):
    blocks = da.from_array(MATRIX, chunks=(25, 40))
    assert np.allclose(dense_of(as_graph(blocks.map_blocks(sparse.csr_array))), MATRIX)
    with on_cluster():
        assert np.allclose(dense_of(as_graph(blocks)), MATRIX)


def test_options_are_honoured_or_refused_by_a_store(tmp_path):
    graph = import_graph(np.array([[0, 2], [3, 0]]), store := tmp_path / "g")
    assert as_graph(graph, directed=True) is graph
    assert edges_of(as_graph(store, directed=False)) == both_ways({(0, 1): 5})
    assert edges_of(as_graph(store, min_weight=3)) == {(1, 0): 3}
    assert as_graph(store, bipartite=True).n_nodes == 4
    assert as_graph(as_graph(np.ones((2, 2))), directed=True).directed
    with pytest.raises(InputError, match="weight= does not apply to a store"):
        as_graph(store, weight="w")


@pytest.mark.parametrize(
    "lost", [["zarr.json"], ["adjacency/indices/c"], ["zarr.json", "adjacency_degrees"]]
)
def test_a_broken_store_is_not_taken_for_something_else(lost, tmp_path):
    import_graph(MATRIX, store := tmp_path / "g")
    for path in (store / name for name in lost):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(StoreError):
        as_graph(store)
