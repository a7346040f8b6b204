"""Folders of Parquet whose log says which files are current."""

import json
import shutil

import pyarrow as pa
import pytest
from pyarrow import parquet

from dblock import as_graph
from dblock.errors import InputError
from tests.readers.seen import edges_of


def added(path, **facts):
    return {"add": {"path": path, "partitionValues": {}, **facts}}


def commit(table, version, *actions):
    (table / "_delta_log").mkdir(exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def table(tmp_path):
    """Its first file has been deleted, and its last was never committed."""
    (table := tmp_path / "lake/edges").mkdir(parents=True)
    for name, target in ("old", "b"), ("new part", "c"), ("later", "d"):
        edges = pa.table({"source": ["a"], "target": [target]})
        parquet.write_table(edges, table / f"{name}.parquet")
    commit(table, 0, added("old.parquet"))
    commit(table, 1, added("new%20part.parquet"), {"remove": {"path": "old.parquet"}})
    return table


def test_only_current_files_are_read(table):
    archive = shutil.make_archive(table.parent.with_name("packed"), "zip", table)
    for location in table, table / "*.parquet", table.parent, f"zip://*.parquet::{archive}":
        assert edges_of(as_graph(location)) == {("a", "c"): 1}


def test_a_checkpoint_stands_for_the_commits_before_it(table):
    for entry in list(table.glob("_delta_log/*")):
        entry.unlink()
    commit(table, 8, added("later.parquet"))
    with pytest.raises(InputError, match="lacks version 0"):
        as_graph(table)
    checkpoint = pa.Table.from_pylist([{"add": {"path": "old.parquet"}}])
    parquet.write_table(checkpoint, table / f"_delta_log/{7:020}.checkpoint.parquet")
    assert edges_of(as_graph(table)) == {("a", "b"): 1, ("a", "d"): 1}


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (added("later.parquet", deletionVector={"cardinality": 1}), "deletion vectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        (added("absent.parquet"), "lacks its file absent"),
        ({"remove": {"path": "new%20part.parquet"}}, "no rows"),
    ],
)
def test_a_table_that_its_files_do_not_give_is_refused(action, message, table):
    commit(table, 2, action)
    with pytest.raises(InputError, match=message):
        as_graph(table)


@pytest.mark.parametrize(
    ("sign", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/1.commit", "Hudi")]
)
def test_other_tables_are_named(sign, kind, tmp_path, saved):
    saved("{}", sign)
    (tmp_path / "data").mkdir()
    parquet.write_table(pa.table({"source": [1], "target": [2]}), tmp_path / "data/0.parquet")
    with pytest.raises(InputError, match=kind):
        as_graph(tmp_path)
