"""Tables that look like one kind of graph and are another, or none."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import distance_matrix

from dblock import as_graph
from dblock.errors import InputError
from tests.readers.seen import dense_of, edges_of

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(30, 15))
NEAREST = distance_matrix(POINTS, POINTS).argsort()
RING = np.roll(np.eye(6), 1, axis=0) + np.roll(np.eye(6), -1, axis=0)


def csv(table, header=False, index=False):
    return pd.DataFrame(table).to_csv(header=header, index=index)


@pytest.fixture
def stored(saved, tmp_path):
    """A table in one of the forms that people keep one in."""

    def store(table, form):
        if form == "npy":
            np.save(tmp_path / "table.npy", np.asfortranarray(table))
            return tmp_path / "table.npy"
        objects = {"array": table, "frame": pd.DataFrame(table)}
        if form in objects:
            return objects[form]
        return saved(csv(table, "header" in form, "index" in form))

    return store


@pytest.mark.parametrize(
    ("form", "columns", "first"),
    [
        ("text", slice(14), 0),
        ("text", slice(1, 6), 1),
        ("text", slice(3), 0),
        ("header", slice(14), 0),
        ("header", slice(1, 15), 0),
        ("header and index", slice(1, 15), 0),
        ("npy", slice(1, 6), 0),
        ("array", slice(6), 1),
        ("frame", slice(14), 0),
    ],
)
def test_indices_of_neighbours_are_asked_about(form, columns, first, stored):
    table = stored(NEAREST[:, columns] + first, form)
    with pytest.raises(InputError, match='format="neighbors"'):
        as_graph(table)
    expected = {(i + first, j + first): 1 for i in range(30) for j in NEAREST[i, 1 : columns.stop]}
    assert edges_of(as_graph(table, format="neighbors")) == expected


def test_a_short_row_of_neighbours_is_filled_with_minus_one():
    graph = as_graph(np.array([[1, -1], [0, 2], [-1, -1]]), format="neighbors")
    assert edges_of(graph) == {(0, 1): 1, (1, 0): 1, (1, 2): 1}


@pytest.mark.parametrize(
    ("table", "message"), [([[0.5], [1.0]], "not their distances"), ([[1], [2], [1]], "0 or from")]
)
def test_what_are_no_indices_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        as_graph(table, format="neighbors")


@pytest.mark.parametrize("form", ["text", "header and index", "npy", "array", "frame"])
@pytest.mark.parametrize("width", [4, 15])
def test_points_are_no_bipartite_graph(form, width, stored):
    with pytest.raises(InputError, match="points or time series") as refusal:
        as_graph(stored(POINTS[:, :width], form), min_weight=0)
    assert "min_weight" not in str(refusal.value)


def test_coordinates_are_no_ids(read):
    for points in POINTS[:, :3], np.abs(POINTS[:, :2]):
        with pytest.raises(InputError, match="points or time series"):
            read(csv(points))


def test_signed_weights_between_two_sets_are_read_on_request():
    assert np.allclose(dense_of(as_graph(POINTS, bipartite=True, min_weight=0)), POINTS.clip(0))


@pytest.mark.parametrize("blank", [[6], [6, 7], [0, 7]])
def test_the_last_parcels_may_be_blank(blank, read):
    size = 6 + len(blank)
    matrix, filled = np.full((size, size), np.nan), np.setdiff1d(range(size), blank)
    matrix[np.ix_(filled, filled)] = RING
    assert np.array_equal(dense_of(read(csv(matrix))), np.nan_to_num(matrix))


def test_a_delimiter_after_each_row_adds_no_parcel(read):
    assert np.array_equal(dense_of(read(csv(RING).replace("\n", ",\n") + "\n")), RING)


@pytest.mark.parametrize("width", [2, 3])
def test_a_narrow_table_with_ids_for_its_rows(width, read):
    counts = RNG.integers(1, 6, (5, width))
    index = pd.Index([105, 101, 103, 109, 102], name="bodyId")
    frame = pd.DataFrame(counts, index, ["EB", "FB", "PB"][:width])
    for graph in as_graph(frame), read(frame.to_csv(), format="matrix"):
        assert graph.node_ids.to_pylist() == [*map(str, index), *frame.columns]
        assert np.array_equal(dense_of(graph), counts)


@pytest.mark.parametrize("grouped", ["rows", "columns", "both"])
def test_grouped_headers_are_named_as_the_cause(grouped, read):
    names = ["ASH", "AWA", "AWC", "AVA", "AVB", "PVC"]
    groups = pd.MultiIndex.from_arrays([["sensory"] * 3 + ["inter"] * 3, names])
    sides = (names if grouped == other else groups for other in ("columns", "rows"))
    text = pd.DataFrame(RING, *sides).to_csv()
    if grouped == "columns":  # A row of groups above the names is only a title.
        assert np.array_equal(dense_of(read(text)), RING)
        return
    with pytest.raises(InputError, match="more than one header row or column"):
        read(text)
