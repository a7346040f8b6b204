import errno
import fcntl
import json
import ntpath
import os
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pytest

from dblock.errors import InputError
from dblock.graph.arrow import save_columns
from dblock.results.tables import write_table
from dblock.storage import files, kinds, places, publishing


def write_store(url, content, overwrite=True):
    with publishing.whole_folder(url, overwrite=overwrite) as draft:
        files.write_bytes(f"{draft}/{content}/c/0", b"")
        files.write_bytes(
            f"{draft}/zarr.json",
            json.dumps({"attributes": {"format": "dblock-graph", "of": content}}).encode(),
        )


@pytest.fixture(params=["local", "object store"])
def store(request, tmp_path):
    return f"{tmp_path}/g.zarr" if request.param == "local" else f"memory://{tmp_path.name}/g.zarr"


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "labels.csv").write_text("earlier")
    with (
        pytest.raises(ZeroDivisionError),
        publishing.whole_file(tmp_path / "labels.csv", kinds.TABLE) as draft,
    ):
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


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_disk_without_locks_takes_outputs_and_a_requeued_job(command, edges, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    Path("saved").mkdir()
    Path("saved/.job.lock").write_text("4242\nanother-node\n")
    options = ("-k", 3, "--method", "regularized", "--checkpoint", "saved")
    run = command("cluster", edges, *options, "-o", "labels.csv", "--save", "result.zarr")
    assert run.returncode == 0, run.stderr
    assert not list(Path().rglob(".*"))
    test_one_of_two_writers_is_refused("g.zarr")


def as_on_windows(monkeypatch, realpath):
    paths = SimpleNamespace(**vars(os.path) | {"realpath": realpath})
    monkeypatch.setattr(files, "os", SimpleNamespace(**vars(os) | {"sep": "\\", "path": paths}))


def test_outputs_are_written_where_the_system_spells_paths_with_backslashes(tmp_path, monkeypatch):
    as_on_windows(monkeypatch, ntpath.normpath)
    monkeypatch.chdir(tmp_path)
    for content in "first", "second":
        write_store("g.zarr", content)
        with publishing.whole_file("labels.csv", kinds.TABLE) as draft:
            Path(draft).write_text(content)
    assert sorted(os.listdir()) == ["g.zarr", "labels.csv"]
    assert (Path("labels.csv").read_text(), Path("g.zarr/second").exists()) == ("second", True)
    with pytest.raises(InputError, match="lies within the input"):
        places.check_apart("g.zarr/labels.csv", "g.zarr")


@pytest.mark.parametrize("folder", ["C:\\", "C:\\my data\\", "\\\\server\\share\\"])
def test_a_draft_lies_beside_its_target_on_a_drive_or_a_share(monkeypatch, folder):
    as_on_windows(monkeypatch, ntpath.normpath)
    windows = SimpleNamespace(**vars(os) | {"sep": "\\", "path": ntpath})
    monkeypatch.setattr("fsspec.implementations.local.os", windows)
    draft = files.beside(target := files.resolved(f"{folder}labels.csv"))
    assert ntpath.normpath(draft).partition(".partial-")[0] == folder
    assert files.final_name(draft) == target == folder.replace("\\", "/") + "labels.csv"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(
    "write",
    [
        lambda url: files.write_bytes(url, b"chunk"),
        lambda url: save_columns(url, [pa.array([1])]),
        lambda url: write_table([pa.table({"node": [1]})], url),
    ],
)
def test_a_full_disk_names_the_file(write):
    with pytest.raises(OSError, match="No space") as full:
        write("/dev/full")
    assert full.value.filename == "/dev/full"
