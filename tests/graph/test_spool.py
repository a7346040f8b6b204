import numpy as np
import pyarrow as pa
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import dblock
from dblock.errors import InputError, StoreError
from dblock.graph.id_ranges import sorted_order
from dblock.graph.ids import TEXT, find, first_repeat
from dblock.graph.spool import Spool, take
from dblock.graph.text_arrays import TextArray, write_text

pytestmark = pytest.mark.usefixtures("small_spools")

WORDS = [f"{'é' * (number % 7)}{number}" for number in range(300)]


def spooled(values, kind=TEXT):
    parts = (pa.array(values[start : start + 70], kind) for start in range(0, len(values), 70))
    return Spool().column(parts, kind)


def test_a_large_table_takes_none_of_arrows_memory_and_leaves_no_file(tmp_path):
    before = pa.total_allocated_bytes()
    with dblock.settings(scratch=tmp_path):
        column = spooled(WORDS)
    assert pa.total_allocated_bytes() <= before
    assert not list(tmp_path.iterdir())
    assert column.to_pylist() == WORDS


def test_scratch_space_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with dblock.settings(scratch=tmp_path / "file"), pytest.raises(InputError, match="scratch="):
        spooled(WORDS)


@given(st.lists(st.integers(-1, 299), max_size=200))
def test_rows_are_taken_in_any_order(rows):
    columns = {
        "text": spooled([None, *WORDS[1:]]),
        "number": spooled(range(300), pa.int64()),
        "kind": spooled([word[:1] for word in WORDS], pa.dictionary(pa.int32(), pa.string())),
        "list": spooled([[number] * 2 for number in range(300)], pa.list_(pa.int64())),
    }
    table = pa.table(columns)
    listed = [*table.to_pylist(), dict.fromkeys(columns)]
    assert take(table, np.array(rows, int)).to_pylist() == [listed[row] for row in rows]


@given(st.integers(0, 400), st.integers(1, 400), st.booleans())
def test_ids_are_found_and_sorted_a_range_at_a_time(wanted, known, as_text):
    rng = np.random.default_rng(wanted)
    pool, kind = (WORDS, TEXT) if as_text else (rng.integers(-(2**63), 2**63, 300), pa.int64())
    ids, among = (rng.choice(pool, count).tolist() for count in (wanted, known))
    places = [among.index(own) if own in among else -1 for own in ids]
    assert find(spooled(ids, kind), spooled(among, kind)).tolist() == places
    again = next((own for row, own in enumerate(among) if own in among[:row]), None)
    assert first_repeat(spooled(among, kind)) == again
    assert [among[row] for row in sorted_order(spooled(among, kind))] == sorted(among)


def test_long_text_gets_shorter_chunks_which_zarr_reads(tmp_path, monkeypatch):
    monkeypatch.setattr("dblock.graph.text_arrays.MOST_CHUNK_BYTES", 1500)
    write_text(url := f"{tmp_path}/text", spooled([None, *WORDS]), 256)
    stored = zarr.open_array(url, mode="r")
    assert (stored.chunks, stored[:].tolist()) == ((64,), ["", *WORDS])
    assert pa.chunked_array(list(TextArray.open(url))).to_pylist() == ["", *WORDS]
    (tmp_path / "text/c/1").write_bytes((tmp_path / "text/c/1").read_bytes()[:-1] + b"!")
    with pytest.raises(StoreError, match="chunk 1 is cut off or corrupt"):
        list(TextArray.open(url))
