"""Everything that dblock reads and writes, on a real S3 server."""

import gc
import itertools
import os
import socket
import sys
import uuid
from collections import Counter
from functools import partial

import fsspec
import h5py
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv, feather, parquet
from s3fs import S3FileSystem

import dblock
from dblock.errors import DblockError, InputError, StoreError
from dblock.storage import files
from tests.clusters import until
from tests.graphs import cliques
from tests.s3 import KEY, READ_ONLY_KEY, SECRET

FIT = ("-k", 3, "--method", "regularized")


@pytest.fixture
def gate(s3_gate_and_environment, monkeypatch):
    gate, environment = s3_gate_and_environment
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")  # so that any retry is dblock's own
    monkeypatch.setattr("dblock.storage.network.FIRST_PAUSE", 0)
    monkeypatch.setattr("dblock.storage.network.RETRIES", 2)
    monkeypatch.setattr(gate, "fault", gate.fault)
    monkeypatch.setattr(gate, "kept", None)
    return gate


@pytest.fixture
def bucket(gate):
    url = f"s3://bucket-{uuid.uuid4().hex[:8]}"
    S3FileSystem().mkdir(url)
    return url


@pytest.fixture
def change(monkeypatch):
    """Change the environment, which a client reads only when it is made."""

    def set_all(**environment):
        for name, value in environment.items():
            monkeypatch.delenv(name) if value is None else monkeypatch.setenv(name, value)
        S3FileSystem.clear_instance_cache()

    yield set_all
    S3FileSystem.clear_instance_cache()


def everything_in(bucket):
    filesystem, path = files.locate(bucket)
    return filesystem.cat(filesystem.find(path))


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_edges_stores_scratch_checkpoints_and_results(command, bucket, edges, where, request):
    computing = ["--scratch", f"{bucket}/scratch"]
    if where == "cluster":
        computing += ["--scheduler", request.getfixturevalue("separate").file]
    files.write_bytes(f"{bucket}/edges.csv", edges.read_bytes())
    outputs = ["-o", f"{bucket}/l.csv", "--save", f"{bucket}/r.zarr", "--checkpoint", f"{bucket}/c"]
    runs = [
        command("import", f"{bucket}/edges.csv", f"{bucket}/g.zarr", *computing),
        command("cluster", f"{bucket}/g.zarr", *FIT, *outputs, *computing),
        command("cluster", f"{bucket}/g.zarr", *FIT, *outputs[-2:], *computing),
    ]
    assert [run.returncode for run in runs] == [0, 0, 0], [run.stderr for run in runs]
    expected = command("cluster", edges, *FIT).stdout
    assert files.read_bytes(f"{bucket}/l.csv").decode() == runs[2].stdout == expected
    assert "Resuming" in runs[2].stderr
    assert dblock.open_result(f"{bucket}/r.zarr").n_clusters == 3
    assert sorted(files.names_in(bucket)) == ["c", "edges.csv", "g.zarr", "l.csv", "r.zarr"]
    written = b"".join(everything_in(bucket).values()).decode("latin-1")
    for text in written, *(run.stderr for run in runs):
        assert SECRET not in text
        assert KEY not in text
    gc.collect()  # What a finalizer removes from S3, it must remove while the server is named.


def test_a_finalizer_can_remove_a_file_from_the_thread_that_serves_s3(bucket):
    files.write_bytes(f"{bucket}/file", b"")
    files.locate(bucket)[0].loop.call_soon_threadsafe(files.discard, f"{bucket}/file")
    until(lambda: not files.names_in(bucket), 20)


def test_a_range_of_bytes_is_that_range(bucket):
    files.write_bytes(f"{bucket}/file", b"0123456789")
    found = [files.read_bytes(f"{bucket}/file", *span) for span in ((2, 5), (0, 0), (4, 4))]
    assert found == [b"234", b"", b""]


@pytest.mark.parametrize("fault", ["fail", "cut"])
def test_passing_read_errors_are_retried(gate, bucket, fault):
    def first_of_two(method, path):
        if method == "GET" and "/adjacency" in path:
            asked[path] += 1
            return fault if asked[path] % 2 else None
        return None

    dblock.import_graph(cliques(3, 5), f"{bucket}/g.zarr")
    asked, gate.fault = Counter(), first_of_two
    labels = dblock.RegularizedSpectral(3).fit_predict(f"{bucket}/g.zarr")
    assert labels.tolist() == [0] * 5 + [1] * 5 + [2] * 5
    assert any("/indices/c/" in path for path in asked)


def test_a_lasting_error_is_a_failure_and_not_a_damaged_store(command, gate, bucket):
    dblock.import_graph(cliques(3, 5), f"{bucket}/g.zarr")
    gate.fault = lambda method, path: "fail" if "/indices/c/" in path else None
    run = command("cluster", f"{bucket}/g.zarr", *FIT)
    assert run.returncode == 1
    assert "The server failed again and again" in run.stderr


def write_hdf5(table, file):
    with h5py.File(file, "w") as root:
        root["weights"] = table["weight"].to_numpy().reshape(40, -1)


WRITERS = {
    "e.parquet": partial(parquet.write_table, row_group_size=10_000),
    "e.feather": feather.write_feather,
    "e.csv": csv.write_csv,
    "e.h5": write_hdf5,
}


def upload_edges(bucket, file, rows):
    rng = np.random.default_rng(0)
    ends = rng.integers(300, size=(2, rows))
    table = pa.table({"source": ends[0], "target": ends[1], "weight": rng.random(rows)})
    WRITERS[file.name](table, file)
    files.write_bytes(f"{bucket}/{file.name}", file.read_bytes())
    return f"{bucket}/{file.name}"


@pytest.mark.parametrize("name", WRITERS)
def test_little_more_than_the_input_is_fetched(gate, bucket, tmp_path, monkeypatch, name):
    monkeypatch.setattr("dblock.readers.edges.arrow_files.BATCH_ENTRIES", 80_000)
    url = upload_edges(bucket, tmp_path / name, 160_000)
    gate.sent.clear()
    assert dblock.as_graph(url).total_weight == dblock.as_graph(tmp_path / name).total_weight
    assert 0.95 < sum(gate.sent) / (tmp_path / name).stat().st_size < 1.3


@pytest.mark.parametrize("name", ["e.parquet", "e.h5"])
def test_an_outage_at_any_request_is_no_fault_of_the_input(command, gate, bucket, tmp_path, name):
    url, requests = upload_edges(bucket, tmp_path / name, 1200), itertools.count()
    gate.fault = lambda *_: next(requests) < 0
    assert command("info", url).returncode == 0
    for last_good in range(next(requests) - 1):
        requests = itertools.count(-last_good)
        gate.fault = lambda *_, requests=requests: next(requests) >= 0 and "fail"
        run = command("info", url)
        assert (run.returncode, "failed again and again" in run.stderr) == (1, True), run.stderr


def test_every_kind_of_request_is_made_again(command, gate, bucket, edges, monkeypatch):
    def first_time(method, path):
        asked[method, path] += 1
        return asked[method, path] == 1 and "fail"

    files.write_bytes(f"{bucket}/e.csv", edges.read_bytes())
    monkeypatch.setattr("dblock.storage.network.RETRIES", 3)
    asked, gate.fault = Counter(), first_time
    run = command("info", f"{bucket}/e.csv")
    assert run.returncode == 0, run.stderr
    files.write_bytes(f"{bucket}/file", b"")
    files.remove(f"{bucket}/file")
    assert files.names_in(bucket) == ["e.csv"]


def test_old_weights_that_cannot_be_deleted_stop_an_overwrite(gate, bucket):
    dblock.import_graph(2 * cliques(2, 3), store := f"{bucket}/g.zarr")
    gate.kept = "g.zarr/adjacency/data/c/0"
    with pytest.raises(PermissionError, match=f"AccessDenied in deleting {store}/adjacency/data"):
        dblock.import_graph(cliques(2, 3), store, overwrite=True)
    with pytest.raises(StoreError, match="The whole graph is at"):
        dblock.open_graph(store)


def test_a_finalizer_that_cannot_delete_says_so_and_raises_nothing(gate, bucket, caplog):
    files.write_bytes(f"{bucket}/left", b"")
    gate.kept = "left"
    files.discard(f"{bucket}/left")
    assert f"Could not remove {bucket}/left" in caplog.text


def test_a_store_whose_copy_is_stopped_names_the_whole_one(gate, bucket):
    store = f"{bucket}/g.zarr"
    gate.fault = lambda method, path: method == "PUT" and "/g.zarr/adjacency" in path and "fail"
    with pytest.raises(DblockError, match="InternalError"):
        dblock.import_graph(cliques(3, 5), store)
    gate.fault = lambda method, path: None
    with pytest.raises(StoreError, match="writer was stopped") as refusal:
        dblock.open_graph(store)
    draft = str(refusal.value).partition("is at ")[2].partition(": ")[0]
    assert dblock.open_graph(draft).n_nodes == 15
    assert dblock.import_graph(cliques(2, 5), store, overwrite=True).n_nodes == 10
    assert files.names_in(bucket) == ["g.zarr"]


@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        ({"AWS_ACCESS_KEY_ID": "dummy-wrong-id"}, "access is denied. Check AWS_ACCESS_KEY_ID"),
        ({"AWS_SECRET_ACCESS_KEY": None}, "there are no credentials"),
        ({"AWS_PROFILE": "absent"}, "there is no profile absent"),
        ({"AWS_ACCESS_KEY_ID": READ_ONLY_KEY}, "read-only"),
    ],
)
def test_wrong_credentials_exit_with_2(command, bucket, edges, change, environment, cause):
    change(**environment)
    run = command("import", edges, f"{bucket}/g.zarr", "--debug")
    assert run.returncode == 2
    assert cause in run.stderr.splitlines()[-1]
    assert "dummy-" not in run.stderr


def test_a_server_that_does_not_answer_is_named(command, gate, change):
    with socket.socket() as deaf:  # bound, so that it is ours, and not listening
        deaf.bind(("127.0.0.1", 0))
        change(AWS_ENDPOINT_URL_S3=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        run = command("info", "s3://bucket/g.zarr")
    assert (run.returncode, "Could not connect" in run.stderr) == (1, True)


@pytest.mark.parametrize("option", [None, "-o", "--save", "--scratch", "--checkpoint"])
@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("s3://absent/x", "there is no bucket absent"),
        (f"s3://{KEY}:{SECRET}@bucket/x", "holds credentials"),
        (f"s3://{KEY}:a/{SECRET}@bucket/x", "holds credentials"),
    ],
)
def test_a_wrong_url_exits_with_2_wherever_it_stands(command, gate, edges, option, url, cause):
    run = command("cluster", *([edges, option, url] if option else [url]), *FIT, "--debug")
    assert run.returncode == 2
    assert cause in run.stderr.splitlines()[-1]
    assert SECRET not in run.stderr


@pytest.mark.parametrize(("name", "cause"), [("", "it is a bucket"), ("/*", "without \\*")])
def test_a_name_that_would_take_others_with_it_is_refused(bucket, name, cause):
    with pytest.raises(InputError, match=cause):
        dblock.import_graph(cliques(2, 3), bucket + name, overwrite=True)


def test_a_missing_s3fs_names_the_extra(command, gate, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    run = command("info", "s3://bucket/g.zarr")
    assert (run.returncode, "its s3 extra" in run.stderr) == (2, True)


def test_a_signed_url_leaves_no_trace(command, bucket, edges, tmp_path):
    files.write_bytes(f"{bucket}/edges.csv", edges.read_bytes())
    table = "node,x\n" + "".join(f"n{node},{node // 100}\n" for node in range(300))
    files.write_bytes(f"{bucket}/x.csv", table.encode())
    graph, covariates, absent = (
        fsspec.filesystem("s3").sign(f"{bucket}/{name}") for name in ("edges.csv", "x.csv", "no")
    )
    options = ("--method", "casc", "--save", "r.zarr", "--checkpoint", "c", "-k", 3)
    good = command("cluster", graph, "--covariates", covariates, *options)
    bad = command("info", absent, "--debug")
    assert (good.returncode, bad.returncode) == (0, 2), good.stderr + bad.stderr
    written = [file.read_text("latin-1") for file in tmp_path.rglob("*") if file.is_file()]
    assert KEY in graph
    assert KEY not in "".join([good.stderr, bad.stderr, *written])


def test_garbage_that_holds_an_hdf5_object_does_not_hang_a_read(gate, bucket, tmp_path):
    """To free one takes h5py's lock, which a read holds while it waits for another thread."""
    url, litter = upload_edges(bucket, tmp_path / "e.h5", 160_000), []
    for _ in range(20):
        litter.append(cycle := [h5py.File(tmp_path / "e.h5")])
        cycle.append(cycle)
    del cycle

    def collect(method, path):
        del litter[-1:]
        if gc.isenabled():
            gc.collect()

    gate.fault = collect
    assert dblock.as_graph(url).shape == (40, 4000)
