"""Wrong set-ups of a separately started cluster."""

import shutil
import socket
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest

import dblock
from dblock.errors import ClusterError
from dblock.runtime.job import job
from tests.clusters import SeparateCluster, kill, until

FIT = ("-k", 3, "--method", "regularized")
# One absolute path that leads each process to a folder of its own, as an unshared disk does.
UNSHARED = "/proc/self/cwd"


@pytest.fixture
def without_dblock(tmp_path):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare/dblock.py").write_text("raise ModuleNotFoundError('no dblock here')")
    return {"PYTHONPATH": str(tmp_path / "bare")}


@pytest.fixture
def another_dblock(tmp_path):
    copy, ignore = tmp_path / "other/dblock", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(dblock.__file__).parent, copy, ignore=ignore)
    (copy / "later.py").write_text("# The version is the same.\n")
    return {"PYTHONPATH": str(copy.parent)}


@pytest.mark.skipif(not Path(UNSHARED).exists(), reason="needs /proc")
@pytest.mark.parametrize(
    ("arguments", "place"),
    [
        (["cluster", f"{UNSHARED}/g.zarr", *FIT], f"the store {UNSHARED}/g.zarr."),
        (["import", f"{UNSHARED}/edges.csv", "new.zarr"], f"the file {UNSHARED}/edges.csv."),
        (["import", "edges.csv", "memory://a/new.zarr"], "the new store memory://a/new.zarr."),
        (["info", "g.zarr", "--scratch", UNSHARED], f"the scratch space {UNSHARED}."),
        (
            ["cluster", "g.zarr", *FIT, "--checkpoint", f"{UNSHARED}/c"],
            f"the checkpoint folder {UNSHARED}/c.",
        ),
    ],
)
def test_what_a_worker_cannot_see_is_named(command, separate, edges, arguments, place):
    dblock.import_graph(edges, "g.zarr")
    run = command(*arguments, "--scheduler", separate.file)
    assert run.returncode == 2
    assert f"cannot see {place} Use a shared file system" in run.stderr
    assert not Path("new.zarr").exists()


def test_a_worker_without_dblock_is_named(command, separate, edges, without_dblock):
    with separate.extra_worker(**without_dblock):
        run = command("info", edges, "--scheduler", separate.file)
    assert run.returncode == 2
    assert "cannot load dblock (ModuleNotFoundError" in run.stderr


def test_a_worker_that_joins_with_another_dblock_stops_the_job(separate, another_dblock):
    with dask.config.set(scheduler=separate.client), job() as running:
        assert running.map(abs, [-1]) == [1]
        refused = pytest.raises(ClusterError, match="same version everywhere")
        with separate.extra_worker(**another_dblock), refused:
            running.map(abs, [-1])


def test_a_worker_that_joins_later_has_one_blas_thread_from_the_start(separate):
    def blas_threads():
        import scipy.linalg  # noqa: F401 (It loads a BLAS of its own.)
        import threadpoolctl

        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    with dask.config.set(scheduler=separate.client), job(), separate.extra_worker():
        until(lambda: list(separate.client.run(blas_threads).values()) == [{1}] * 3, 20)


def test_a_scheduler_without_workers_or_dblock_is_named(command, tmp_path, edges, without_dblock):
    with SeparateCluster(tmp_path / "cluster", 0, **without_dblock) as cluster:
        empty = command("info", edges, "--scheduler", cluster.file, "--wait", 1)
        worker = cluster.start_worker()
        cluster.await_workers(1)
        bare = command("info", edges, "--scheduler", cluster.file)
        kill(worker)
    assert (empty.returncode, bare.returncode) == (2, 2)
    assert "has no workers, and none came within 1 s" in empty.stderr
    assert "The scheduler cannot load dblock" in bare.stderr


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(command, edges, listening):
    with ExitStack() as stack:
        silent = stack.enter_context(socket.socket())
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        run = command("info", edges, "--scheduler", address, "--wait", 1)
    assert run.returncode == 2
    assert f"No scheduler answered at {address} within 1 s" in run.stderr


@pytest.mark.parametrize(
    ("scheduler", "cause"),
    [
        ("edges.csv", "neither a scheduler file nor an address"),
        ("pigeon://127.0.0.1:1", "Write it like tcp://"),
        ("tls://127.0.0.1:1", "needs certificates"),
    ],
)
def test_what_is_no_scheduler_is_refused(command, edges, scheduler, cause):
    run = command("info", edges, "--scheduler", scheduler)
    assert (run.returncode, cause in run.stderr) == (2, True), run.stderr
