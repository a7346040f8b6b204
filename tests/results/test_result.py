import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import zarr

import dblock
from dblock.errors import InputError, StoreError
from dblock.results.tables import write_table
from tests.graphs import cliques

IDS = ["007", "NA", 'say "hi"', "a,b", "two\nlines", " pad ", "tab\t", "ü", "@handle", "-1", ""]


@pytest.fixture
def result():
    return dblock.RegularizedSpectral(2, tau=0.5, random_state=3).fit(cliques(2, 4)).result_


def test_a_saved_result_opens_whole(tmp_path, result):
    result.save(tmp_path / "r.zarr")
    opened = dblock.open_result(tmp_path / "r.zarr")
    assert opened.table.equals(result.table)
    assert (opened.seed, opened.parameters["tau"], opened.format_version) == (3, 0.5, 1)
    assert str(opened) == str(result)
    for name in "labels", "embedding", "spectrum":
        assert (getattr(opened, name) == getattr(result, name)).all()
    assert (opened.details["block_weights"] == 12 * np.eye(2)).all()
    assert (zarr.open_array(tmp_path / "r.zarr/embedding")[:] == result.embedding).all()


def test_a_result_and_a_graph_are_never_taken_for_each_other(tmp_path, result):
    dblock.import_graph(cliques(2, 4), tmp_path / "g.zarr")
    with pytest.raises(InputError, match="not a result"):
        result.save(tmp_path / "g.zarr", overwrite=True)
    with pytest.raises(StoreError, match="a dblock result is needed"):
        dblock.open_result(tmp_path / "g.zarr")


@pytest.mark.parametrize("name", ["l.csv", "l.tsv", "l.csv.gz", "l.parquet"])
def test_ids_survive_every_format(tmp_path, name):
    write_table([pa.table({"node": IDS, "cluster": range(len(IDS))})], tmp_path / name)
    if name.endswith("parquet"):
        frame = pd.read_parquet(tmp_path / name)
    else:
        separator = "\t" if "tsv" in name else ","
        frame = pd.read_csv(tmp_path / name, sep=separator, dtype={"node": str}, na_filter=False)
    assert frame.to_dict("list") == {"node": IDS, "cluster": list(range(len(IDS)))}


@pytest.mark.parametrize("exact", [False, True])
def test_formulas_stay_text_unless_exact_ids_are_asked_for(tmp_path, exact):
    ids = ["=1+1", "@SUM(A1)", "-2+cmd|' /C calc'!A0", " =1", "'=1"]
    write_table([pa.table({"node": ids})], tmp_path / "l.csv", exact_ids=exact)
    with open(tmp_path / "l.csv", newline="") as file:
        written = [row["node"] for row in csv.DictReader(file)]
    assert written == (ids if exact else [f"'{name}" for name in ids])
