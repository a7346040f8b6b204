"""Connectivity matrices as people have them: numbered, rounded, halved, signed and with gaps."""

import logging

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from dblock import as_graph
from dblock.errors import InputError
from tests.readers.seen import dense_of, edges_of

RNG = np.random.default_rng(0)
SIGNALS = RNG.normal(size=(2, 80)).repeat(7, axis=0)
SIGNALS = SIGNALS - 0.6 * SIGNALS.mean(axis=0) + 0.6 * RNG.normal(size=(14, 80))
SIGNED = np.corrcoef(SIGNALS).round(4)
HOLLOW = SIGNED - np.eye(14)
COUNTS = RNG.integers(0, 40, (14, 14)) * (1 - np.eye(14, dtype=int))
CODES = [1001, 1002, 17, 53, 10, 49, 2001, 2002, 11, 50, 12, 51, 13, 52]


def text_of(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("ids", [list(range(1, 15)), CODES])
@pytest.mark.parametrize("matrix", [SIGNED, COUNTS, COUNTS[:6, :6]], ids=["r", "counts", "small"])
@pytest.mark.parametrize("way", ["header", "column", "word"])
def test_names_that_are_numbers(way, matrix, ids, read):
    ids = ids[: len(matrix)]
    labelled = [[name, *row] for name, row in zip(ids, matrix, strict=True)]
    rows = {"header": [ids, *matrix], "column": labelled, "word": [["roi", *ids], *labelled]}
    graph = read(text_of(*rows[way]))
    assert graph.node_ids.to_pylist() == ids
    assert np.allclose(dense_of(graph), matrix)


def test_names_around_a_matrix_that_numpy_saved(tmp_path, small_blocks):
    ids, matrix = np.arange(40) * 3 + 5, RNG.random((40, 40))
    for framed in np.vstack([ids, matrix]), np.block([[0, ids], [ids[:, None], matrix]]):
        np.savetxt(tmp_path / "a.txt", framed)
        graph = as_graph(tmp_path / "a.txt")
        assert graph.node_ids.to_pylist() == ids.tolist()
        assert np.allclose(dense_of(graph), matrix)


def test_numbers_in_a_commented_header(tmp_path):
    np.savetxt(tmp_path / "a.txt", SIGNED, header=" ".join(map(str, CODES)))
    assert as_graph(tmp_path / "a.txt").node_ids.to_pylist() == CODES


def test_tabs_around_a_blank_diagonal(read):
    frame = pd.DataFrame(HOLLOW, CODES, CODES).replace(0, np.nan)
    assert np.allclose(dense_of(read(frame.to_csv(sep="\t"))), HOLLOW)


def test_weights_are_not_taken_for_names(read):
    steps = np.abs(np.subtract.outer(np.arange(14), np.arange(14)))
    for matrix in steps, steps[:, :13], np.arange(210).reshape(15, 14), COUNTS[:, :13]:
        assert (dense_of(read(text_of(*matrix))) == matrix).all()


@pytest.mark.parametrize("labels", [True, False])
def test_afni(labels, read):
    def block(*rows):
        return text_of(*rows).replace(",", " \t ")

    names = [f"area{code}" for code in CODES]
    text = "# 14  # Number of network ROIs\n# 2  # Number of netcc matrices\n"
    text += f"# WITH_ROI_LABELS\n{block(names)}" * labels + block(CODES)
    text += f"# CC\n{block(*SIGNED)}# FZ\n{block(*COUNTS)}"
    graph = read(text)
    assert graph.nodes.to_pydict() == {"node": CODES} | ({"label": names} if labels else {})
    assert np.allclose(dense_of(graph), SIGNED)
    assert np.allclose(dense_of(read(text, key="FZ")), COUNTS)
    with pytest.raises(InputError, match="cut off"):
        read(text[: text.rindex("\n", 0, -2)])


def test_frames_with_named_rows_are_matrices():
    values = [[1, 2, 0], [0, 3, 4]]
    graph = as_graph(pd.DataFrame(values, ["a", "b"], ["x", "y", "z"]))
    assert edges_of(graph) == {("a", "x"): 1, ("a", "y"): 2, ("b", "y"): 3, ("b", "z"): 4}
    crossed = pd.crosstab(pd.Series([1, 2, 2], name="user"), pd.Series([1, 1, 2], name="film"))
    assert as_graph(crossed).n_nodes == 4
    mixed = as_graph(pd.DataFrame(COUNTS, CODES, list(map(str, CODES))).iloc[:, ::-1])
    assert mixed.node_ids.to_pylist() == CODES
    assert (dense_of(mixed) == COUNTS).all()


def test_frames_of_edges_stay_so_whatever_their_index():
    frame = pd.DataFrame({"u": [1, 2, 3], "v": [2, 3, 4], "weight": [5, 6, 7]})
    grouped = frame.set_axis(["pre", "post", "weight"], axis=1).groupby(["pre", "post"]).sum()
    for data in frame.set_axis([9, 4, 7]), frame.set_axis(["a", "b", "c"]), grouped:
        assert edges_of(as_graph(data)) == {(1, 2): 5, (2, 3): 6, (3, 4): 7}


def test_asymmetry_from_rounding_is_symmetry(read, caplog):
    caplog.set_level(logging.INFO, "dblock")
    noisy, printed = SIGNED * (1 + 3e-7 * RNG.normal(size=(14, 14))), SIGNED.copy()
    printed[2, 5] += 1e-4
    for graph in as_graph(noisy), as_graph(noisy, directed=False), read(text_of(*printed.round(4))):
        assert not graph.directed
        assert np.allclose(dense_of(graph), SIGNED, atol=1e-4)
        assert (dense_of(graph) == dense_of(graph).T).all()
    assert "--directed" in caplog.text
    assert as_graph(noisy, directed=True).directed
    printed[2, 5] += 3e-4
    assert np.allclose(dense_of(as_graph(printed)), printed)
    assert as_graph([[0, 10**6], [10**6 + 1, 0]]).directed


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_a_lone_triangle_of_text_is_symmetric(half, read, caplog):
    caplog.set_level(logging.INFO, "dblock")
    assert np.allclose(dense_of(read(text_of(*half(SIGNED)))), SIGNED)
    assert "--directed" in caplog.text
    assert np.allclose(dense_of(read(text_of(*half(SIGNED)), directed=True)), half(SIGNED))
    assert read(text_of(*(half(COUNTS + 50) + COUNTS)), min_weight=50).directed
    blank = pd.DataFrame(half(SIGNED), CODES, CODES).replace(0, np.nan)
    assert np.allclose(dense_of(read(blank.to_csv())), SIGNED)


@pytest.mark.parametrize("diagonal", [np.nan, np.inf, 1])
def test_a_diagonal_and_parcels_with_no_number_are_no_edges(diagonal, read, tmp_path):
    matrix, expected = SIGNED.copy(), (SIGNED if diagonal == 1 else HOLLOW).copy()
    np.fill_diagonal(matrix, diagonal)
    matrix[[0, 8]] = matrix[:, [0, 8]] = np.nan
    expected[[0, 8]] = expected[:, [0, 8]] = 0
    io.savemat(tmp_path / "a.mat", {"Z": matrix})
    frame = pd.DataFrame(matrix).rename(index="p{}".format, columns="p{}".format)
    graphs = [as_graph(data) for data in (matrix, frame, tmp_path / "a.mat")]
    graphs.append(read(frame.to_csv(sep="\t")))
    graphs += [read(frame.to_csv(sep="\t", na_rep="n/a")), read(frame.to_csv(index=False))]
    for graph in [*graphs, read(text_of(*matrix))]:
        assert np.allclose(dense_of(graph), expected)
        assert not graph.directed


def test_any_other_gap_is_refused(read):
    matrix = HOLLOW + np.diag([np.nan] * 14)
    matrix[3, 5] = np.nan
    for attempt in lambda: as_graph(matrix), lambda: read(text_of(*matrix)):
        with pytest.raises(InputError, match=r"from 3 to 5 .*NaN"):
            attempt()


def chosen_by_rows(matrix, count):
    order = np.argsort(-matrix, axis=1, kind="stable")
    return (np.argsort(order, axis=1) < count) & (matrix > 0)


@pytest.mark.parametrize("kind", ["undirected", "directed", "bipartite"])
def test_each_node_keeps_its_strongest_edges(kind, small_slabs, on_cluster):
    matrix = RNG.integers(-9, 20, (150, 120 if kind == "bipartite" else 150))
    matrix = matrix + matrix.T if kind == "undirected" else matrix
    with on_cluster():
        graph = as_graph(matrix, strongest=4, bipartite=kind == "bipartite")
    if kind != "bipartite":
        np.fill_diagonal(matrix, 0)
    kept = chosen_by_rows(matrix, 4) | chosen_by_rows(matrix.T, 4).T
    assert (dense_of(graph) == matrix * kept).all()
    assert kind in str(graph).split(", ")


def test_a_correlation_matrix_needs_no_option(command, saved):
    saved(text_of(*SIGNED), "r.csv")
    assert "only the positive ones" in command("cluster", "r.csv", "-k", 2).stderr
    for options in "", "--strongest 5":
        lines = command("cluster", "r.csv", "-k", 2, *options.split()).stdout.splitlines()
        assert [line.split(",")[1] for line in lines[1:]] == ["0"] * 7 + ["1"] * 7


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_float32_product_is_symmetric(unit):
    series = np.random.default_rng(1).normal(size=(120, 900)).astype(np.float32) * unit
    series = da.from_array(series, chunks=(50, 200))
    # The second factor is summed in another order, as another block or machine may do it.
    product = da.triu(series @ series.T) + da.tril(series[:, ::-1] @ series[:, ::-1].T, -1)
    assert not as_graph(product, strongest=15).directed


def test_a_threshold_between_two_roundings_leaves_the_graph_undirected(read):
    matrix = SIGNED.copy()
    matrix[0, 1], matrix[1, 0] = 0.3000002, 0.2999999
    graph = read(text_of(*matrix), min_weight=0.3)
    assert not graph.directed
    assert np.allclose(dense_of(graph), np.where(matrix > 0.2999, matrix, 0))


def test_repeated_integers_do_not_wrap_round():
    big = np.full(3, 2**30, np.int32)
    listed = sparse.coo_array((big, ([0, 0, 0], [1, 1, 1])), shape=(2, 2))
    by_rows = sparse.csr_array((big, [1, 1, 1], [0, 3, 3]), shape=(2, 2))
    lazy = da.zeros((2, 2), dtype=np.int32).map_blocks(lambda _: listed, dtype=np.int32)
    for matrix in listed, by_rows, lazy:
        assert edges_of(as_graph(matrix)) == {(0, 1): 3 * 2**30}


def test_matlab_strings_are_passed_over_and_stacks_are_named(tmp_path):
    def element(kind, content):
        return np.array([kind, len(content)], "<u4").tobytes() + content + bytes(-len(content) % 8)

    path = tmp_path / "a.mat"
    io.savemat(tmp_path / "handle.mat", {"h": np.ones((6, 1), np.uint32)})
    # MATLAB saves a string as an object of the class 17: three names, and then a matrix.
    names = b"".join(element(1, name) for name in (b"labels", b"MCOS", b"string"))
    flags = element(6, np.array([17, 0], "<u4").tobytes())
    string = element(14, flags + names + (tmp_path / "handle.mat").read_bytes()[128:])
    io.savemat(path, {"A": COUNTS})
    path.write_bytes(path.read_bytes() + 2 * string)
    assert (dense_of(as_graph(path)) == COUNTS).all()
    io.savemat(path, {"scans": np.ones((10, 10, 3)), "places": np.ones((10, 3))})
    with pytest.raises(InputError, match="stack of matrices, scans of 10 × 10 × 3"):
        as_graph(path)


def test_an_anndata_brings_its_obs():
    obs = pd.DataFrame({"kind": pd.Categorical(list("ab") * 7)}, [f"c{code}" for code in CODES])
    cells = anndata.AnnData(obs=obs)
    with pytest.raises(InputError, match="neither a graph in obsp"):
        as_graph(cells)
    cells.obsp.update(connectivities=sparse.csr_matrix(COUNTS), distances=SIGNED)
    graph = as_graph(cells)
    assert graph.nodes.to_pydict() == {"node": list(obs.index), "kind": list("ab") * 7}
    assert (dense_of(graph) == COUNTS).all()
    assert np.allclose(dense_of(as_graph(cells, key="distances", min_weight=0)), SIGNED.clip(0))
