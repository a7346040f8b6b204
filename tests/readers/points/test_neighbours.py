"""Graphs of nearest neighbours, against all the distances."""

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from scipy.spatial.distance import cdist

import dblock
from dblock.errors import InputError
from dblock.readers.points import blocks, neighbours
from tests.series import nearest_graph

POINTS = np.random.default_rng(0).normal(size=(300, 7))
NAMES = [f"cell {n}" for n in range(len(POINTS))]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "LEAST_ROWS", 70)


def edges(data, **options):
    return dblock.as_graph(data, **options).to_scipy().toarray()


def expected(points, count=5, metric="euclidean"):
    return nearest_graph(cdist(points, points, metric), count)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
@pytest.mark.parametrize("count", [1, 5, 120])
def test_dense_points(metric, count):
    assert np.array_equal(
        edges(POINTS, neighbors=count, metric=metric), expected(POINTS, count, metric)
    )


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
def test_sparse_points(metric):
    rng = np.random.default_rng(0)
    points = rng.random((150, 2000)) * (rng.random((150, 2000)) < 0.02)
    found = edges(sparse.csr_array(points), neighbors=4, metric=metric)
    assert np.array_equal(found, expected(points, 4, metric))


@pytest.mark.parametrize(
    "points", [POINTS + 1e8, POINTS * 1e-30, POINTS + 3000 * (np.arange(300) % 2)[:, None]]
)
def test_no_offset_or_unit_loses_digits(points):
    assert np.array_equal(edges(points, neighbors=5), expected(points))


def test_ties_go_to_the_first_point():
    points = POINTS[:, :3].round()
    assert np.array_equal(edges(points, neighbors=5), expected(points))


def test_a_row_without_direction_has_no_edges():
    points = np.vstack([POINTS, np.full(7, 0.1)])
    found = edges(points, neighbors=5, metric="correlation")
    assert np.array_equal(found, np.pad(expected(POINTS, 5, "correlation"), (0, 1)))


def named():
    return pd.DataFrame(POINTS, NAMES).add_prefix("PC")


WRITERS = {
    "a.npy": lambda file: np.save(file, np.asfortranarray(POINTS)),
    "a.npz": lambda file: sparse.save_npz(file, sparse.csr_array(POINTS)),
    "a.mtx": lambda file: io.mmwrite(file, POINTS),
    "a.mat": lambda file: io.savemat(file, {"x": POINTS}),
    "bare.txt": lambda file: np.savetxt(file, POINTS),
    "numbered.csv": lambda file: pd.DataFrame(POINTS).to_csv(file, index=False),
    "indexed.csv": lambda file: pd.DataFrame(POINTS).to_csv(file),
    "named.csv": lambda file: named().to_csv(file),
    "european.csv": lambda file: named().to_csv(file, sep=";", decimal=",", index_label="cell"),
    "labelled.csv": lambda file: named().assign(label=7 * np.arange(300), kind="a").to_csv(file),
    "a.parquet": lambda file: named().to_parquet(file),
    "a.xlsx": lambda file: named().to_excel(file),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(edges(tmp_path / name, neighbors=5), expected(POINTS))


def test_a_frame_keeps_its_ids_and_text():
    graph = dblock.as_graph(named().assign(kind="a"), neighbors=5)
    assert graph.nodes.to_pydict() == {"node": NAMES, "kind": ["a"] * 300}
    assert np.array_equal(
        edges(dask.array.from_array(POINTS, (90, 4)), neighbors=5), expected(POINTS)
    )


@pytest.mark.parametrize("saved", [False, True])
def test_an_anndata_without_a_graph_gives_its_components(tmp_path, saved):
    cells = anndata.AnnData(POINTS**2, pd.DataFrame(index=NAMES), obsm={"X_pca": POINTS})
    if saved:
        cells.write_h5ad(cells := tmp_path / "cells.h5ad")
    assert dblock.as_graph(cells).node_ids.to_pylist() == NAMES
    assert np.array_equal(edges(cells), expected(POINTS, 15))
    assert np.array_equal(edges(cells, key="X", neighbors=5), expected(POINTS**2))


def test_the_approximate_search_finds_nearly_all(monkeypatch, caplog):
    monkeypatch.setattr(neighbours, "CHEAP", 0)
    points = np.random.default_rng(0).normal(size=(3000, 6))
    found, truth = edges(points, neighbors=8) > 0, expected(points, 8)
    assert 0.96 < found[truth].mean() < 1
    assert np.array_equal(found, edges(points, neighbors=8))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (POINTS**2, {}, "neighbors=15"),
        (POINTS, {}, "neighbors=15"),
        (POINTS, {"neighbors": 300}, "Lower neighbors"),
        (POINTS, {"neighbors": 0}, "whole number"),
        (POINTS, {"neighbors": 3, "metric": "city"}, "one of euclidean"),
        (np.eye(5), {"metric": "cosine"}, "Say neighbors"),
        (np.vstack([POINTS, [0, 1, np.nan, 0, 0, 0, 0]]), {"neighbors": 3}, "301 .* column 3"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        dblock.as_graph(data, **options)


def test_an_anndatas_distances_are_no_graph():
    cells = anndata.AnnData(
        POINTS, obsm={"X_pca": POINTS}, obsp={"distances": cdist(POINTS, POINTS)}
    )
    assert np.array_equal(edges(cells), expected(POINTS, 15))


def test_ids_may_come_last_and_a_total_is_no_point(tmp_path):
    named().assign(cell=NAMES).to_csv(tmp_path / "last.csv", index=False)
    pd.concat([named(), named().sum().to_frame("Total").T]).to_csv(tmp_path / "total.csv")
    for name in "last.csv", "total.csv":
        assert dblock.as_graph(tmp_path / name, neighbors=5).node_ids.to_pylist() == NAMES
