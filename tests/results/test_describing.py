import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dblock
from dblock.errors import DblockWarning, InputError
from tests.graphs import cliques

N, RNG = 120, np.random.default_rng(0)
BLOCKS = np.repeat([0, 1, 2], [50, 40, 30])
CHANCES = np.array([[0.6, 0.08, 0.01], [0.01, 0.6, 0.08], [0.04, 0.01, 0.6]])[BLOCKS][:, BLOCKS]
MATRIX = (RNG.random((N, N)) < CHANCES) * RNG.integers(1, 4, (N, N))
NODES = pd.DataFrame(
    {
        "node": np.arange(N),
        "kind": np.where(RNG.random(N) < 0.7, np.take(["KC", "PN", "=LN"], BLOCKS), "other"),
        "layer": RNG.choice(np.array(["L1", "L1", "L2", None]), N),
        "label": (BLOCKS + (RNG.random(N) < 0.2)) * 10,
        "size": np.where(RNG.random(N) < 0.1, np.nan, RNG.normal(BLOCKS)),
        "name": [f"cell {node}" for node in range(N)],
    }
)


@pytest.fixture(scope="module")
def result():
    return dblock.RegularizedSpectral(3).fit(dblock.as_graph(MATRIX, nodes=NODES)).result_


@pytest.mark.parametrize("column", ["kind", "layer", "label"])
def test_annotations_are_those_of_pandas(result, column, monkeypatch):
    monkeypatch.setattr("dblock.graph.spool.PIECE_BYTES", 256)
    found, counts = result.describe(), pd.crosstab(result.labels, NODES[column])
    shares = counts.div(counts.sum(axis=1), axis=0)
    folds = shares / (counts.sum() / counts.sum().sum())
    assert found[["cluster", "size"]].to_numpy().tolist() == [[0, 50], [1, 40], [2, 30]]
    assert found[column].tolist() == counts.idxmax(axis=1).tolist()
    assert np.allclose(found[f"{column}_share"], shares.max(axis=1))
    assert np.allclose(found[f"{column}_enrichment"], np.diag(folds[found[column]]))
    assert found[f"{column}_enriched"].tolist() == folds.idxmax(axis=1).tolist()
    assert np.allclose(found[f"{column}_enriched_fold"], folds.max(axis=1))
    assert np.allclose(found.get(f"{column}_known", 1), counts.sum(axis=1) / found["size"])


def test_quantities_get_medians_and_names_get_nothing(result):
    found = result.describe()
    assert np.allclose(found["size_median"], NODES["size"].groupby(result.labels).median())
    assert not {"name", "label_median", "size_share"} & set(found)


@pytest.mark.parametrize("most_dense", [1000, 2])
def test_partners_are_those_of_the_dense_block_matrix(most_dense, monkeypatch):
    monkeypatch.setattr("dblock.results.bins.MOST_SEPARATE_CLUSTERS", most_dense)
    result = dblock.RegularizedSpectral(3).fit(MATRIX).result_
    found, members = result.describe(), np.eye(3)[result.labels]
    blocks = members.T @ MATRIX @ members
    assert np.allclose(found["within"], 2 * np.diag(blocks) / (blocks + blocks.T).sum(axis=1))
    for name, weights in ("sends_to", blocks), ("receives_from", blocks.T):
        shares = weights / weights.sum(axis=1, keepdims=True) * (1 - np.eye(3))
        assert (found[[name, f"{name}_2"]] == np.argsort(-shares)[:, :2]).all(axis=None)
        assert np.allclose(found[f"{name}_share"], shares.max(axis=1))
        assert found[f"{name}_3"].isna().all()


def test_each_side_of_a_bipartite_graph_is_described_by_its_own_nodes():
    matrix = sparse.block_diag([np.ones((5, 2)), np.ones((3, 4))], "coo")
    edges = pd.DataFrame({"source": matrix.row, "target": matrix.col + 8})
    nodes = pd.DataFrame({"node": range(14), "kind": list("aaaaabbbccdddd")})
    graph = dblock.as_graph(edges, bipartite=True, nodes=nodes)
    found = dblock.DiSim(2).fit(graph).result_.describe().set_index("kind")
    assert found["side"].to_dict() == {"a": "row", "b": "row", "d": "column", "c": "column"}
    assert found["size"].tolist() == [5, 3, 4, 2]
    assert found.loc["a", "sends_to"] == found.loc["c", "cluster"]
    assert found.loc["d", "receives_from"] == found.loc["b", "cluster"]


def test_the_node_columns_travel_to_the_labels_and_the_description(command, result):
    edges = sparse.coo_array(MATRIX)
    rows = {"source": [*edges.row, 500], "target": [*edges.col, 501], "weight": [*edges.data, 1]}
    pd.DataFrame(rows).to_csv("edges.csv", index=False)
    NODES.assign(cluster="mine")[::-1].to_csv("nodes.csv", index=False)
    options = "--nodes nodes.csv -k 3 --largest-component --with-nodes --save r.zarr --exact-ids"
    labels = pd.read_csv(io.StringIO(command("cluster", "edges.csv", *options.split()).stdout))
    assert list(labels) == ["node", "cluster", "confidence", *NODES.columns[1:], "cluster_node"]
    assert labels["cluster"].tolist() == [*BLOCKS, -1, -1]
    assert labels["name"][:N].tolist() == NODES["name"].tolist()

    Path("nodes.csv").unlink()
    assert command("describe", "r.zarr", "-o", "clusters.csv").returncode == 0
    found = pd.read_csv("clusters.csv")
    assert found["kind"].tolist() == ["KC", "PN", "'=LN"]
    assert found["cluster_node"].tolist() == ["mine"] * 3
    assert np.allclose(found["size_median"], result.describe()["size_median"])
    saved = dblock.open_result("r.zarr").to_frame(with_nodes=True)
    assert saved["layer"].isna().tolist() == labels["layer"].isna().tolist()


def test_a_result_of_the_first_release_is_described_by_a_table(command, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats" / "version-1.zip", tmp_path)
    assert "Give --nodes FILE" in command("describe", "result.zarr").stderr
    result = dblock.open_result("result.zarr")
    nodes = pd.DataFrame({"node": result.table["node"], "kind": list("aabccc")})[:0:-1]
    nodes.to_csv("nodes.csv", index=False)
    done = command("describe", "result.zarr", "--nodes", "nodes.csv")
    assert "1 of the 6 nodes are not in the node table" in done.stderr
    for found in pd.read_csv(io.StringIO(done.stdout)), result.describe(nodes):
        assert found[["kind", "kind_share"]].to_numpy().tolist() == [["a", 0.5], ["c", 1]]
    assert command("describe", "result.zarr", "--nodes", "nodes.csv", "-o", "nodes.csv").returncode


def test_what_is_not_there_is_said():
    result = dblock.RegularizedSpectral(2).fit(cliques(2, 4)).result_
    with pytest.warns(DblockWarning, match="no node columns"):
        result.to_frame(with_nodes=True)
    with pytest.raises(InputError, match="id_column"):
        result.describe(id_column="root_id")


def test_the_embedding_comes_out_with_ids_and_in_dask(result, tmp_path, monkeypatch):
    frame = result.embedding_frame()
    assert frame["node"].tolist() == list(range(N))
    assert np.array_equal(frame[["x1", "x2", "x3"]], result.embedding)
    result.save(tmp_path / "r.zarr")
    monkeypatch.setattr("dblock.results.store.memory_budget", lambda: 0)
    stored = dblock.open_result(tmp_path / "r.zarr")
    assert not isinstance(stored.embedding, np.ndarray)
    for own in result, stored:
        assert np.array_equal(own.to_dask().compute(), result.embedding)
    assert stored.embedding_frame().equals(frame)
