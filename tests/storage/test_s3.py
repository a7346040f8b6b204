"""Everything that dblock reads and writes, on a real S3 server."""

import os
import socket
import sys
import uuid
from collections import Counter

import fsspec
import pytest
from s3fs import S3FileSystem

import dblock
from dblock.errors import InputError, StoreError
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
    monkeypatch.setattr(files, "RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(gate, "fault", gate.fault)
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


def test_a_store_whose_copy_is_stopped_names_the_whole_one(gate, bucket):
    store = f"{bucket}/g.zarr"
    gate.fault = lambda method, path: method == "PUT" and "/g.zarr/adjacency" in path and "fail"
    with pytest.raises(OSError, match="InternalError"):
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
    assert (run.returncode, "does not answer" in run.stderr) == (2, True)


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
