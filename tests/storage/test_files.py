import json
from pathlib import Path

import pytest

from dblock.errors import InputError
from dblock.storage import files, publishing


def write_store(url, content, overwrite=True):
    with publishing.whole_folder(url, overwrite=overwrite) as draft:
        files.write_bytes(f"{draft}/{content}/c/0", b"")
        files.write_bytes(
            f"{draft}/zarr.json", json.dumps({"attributes": {"of": content}}).encode()
        )


@pytest.fixture(params=["local", "object store"])
def store(request, tmp_path):
    return f"{tmp_path}/g.zarr" if request.param == "local" else f"memory://{tmp_path.name}/g.zarr"


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "labels.csv").write_text("earlier")
    with pytest.raises(ZeroDivisionError), publishing.whole_file(tmp_path / "labels.csv") as draft:
        Path(draft).write_text("half") / 0
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("labels.csv", "earlier")]


def test_a_store_is_replaced_whole_or_not_at_all(store):
    write_store(store, "first")
    with pytest.raises(ZeroDivisionError), publishing.whole_folder(store, overwrite=True):
        _ = 1 / 0
    assert sorted(files.names_in(store)) == ["first", "zarr.json"]
    write_store(store, "second")
    assert sorted(files.names_in(store)) == ["second", "zarr.json"]
    assert files.names_in(store.rpartition("/")[0]) == ["g.zarr"]


def test_one_of_two_writers_is_refused(store):
    with (
        pytest.raises(InputError, match="Another job"),
        publishing.whole_folder(store, overwrite=True),
    ):
        write_store(store, "rival")


def test_the_draft_of_a_killed_writer_is_cleared_away(tmp_path):
    (tmp_path / ".partial-0123abcd-g.zarr").mkdir()
    write_store(tmp_path / "g.zarr", "first")
    assert files.names_in(str(tmp_path)) == ["g.zarr"]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cret@bucket/g.zarr", "s3://bucket/g.zarr"),
        ("https://host/e.csv?X-Amz-Signature=abc", "https://host/e.csv"),
        ("s3://bucket/run@2/g.zarr", "s3://bucket/run@2/g.zarr"),
        ("parts/e?.csv", "parts/e?.csv"),
    ],
)
def test_credentials_are_taken_out_of_urls(url, shown):
    assert files.redact(url) == shown
