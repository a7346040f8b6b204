"""Signals, lost processes and disks that refuse. benchmarks/faults has the full set."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import pytest

import dblock
from dblock.errors import InputError
from dblock.runtime.job import job
from dblock.runtime.progress import Progress
from dblock.runtime.scratch import Scratch
from dblock.storage import files, publishing
from tests.clusters import SeparateCluster, kill, until
from tests.graphs import cliques, spatial

FIT = ("-k", 3, "--method", "regularized")

# The command, which sends itself a signal as it is about to rename its output into place.
SIGNALLED = """
import os, signal, sys
from dblock.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it ignored.

class Finalized:
    def __del__(self):
        os.kill(os.getpid(), number)

def rename(source, target):
    if ".partial-" not in os.path.basename(source) and ".earlier-" not in str(target):
        return real[1](source, target)
    os.rename, os.replace = real
    Finalized() if how == "in a finalizer" else os.kill(os.getpid(), number)
    __import__("time").sleep(30)

number, how, real = int(sys.argv.pop(1)), sys.argv.pop(1), (os.rename, os.replace)
os.rename = os.replace = rename
main()
"""


def signalled(number, how, *arguments):
    command = [sys.executable, "-c", SIGNALLED, int(number), how, *arguments]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


def tree():
    return sorted(path.name for path in [*Path().iterdir(), *Path("scratch").iterdir()])


@pytest.mark.parametrize(
    ("number", "how"), [(signal.SIGINT, "plainly"), (signal.SIGTERM, "in a finalizer")]
)
def test_a_signal_cleans_up_and_exits_with_its_number(command, edges, number, how):
    run = signalled(number, how, "import", edges, "g.zarr", "--scratch", "scratch")
    assert run.returncode == 128 + number
    assert run.stderr.endswith("Stopped.\n")
    assert tree() == ["edges.csv", "scratch"]


def test_a_killed_import_spares_the_store_and_the_next_clears_up(command, edges):
    dblock.import_graph(cliques(2, 3), "g.zarr")
    arguments = ("import", edges, "g.zarr", "--overwrite", "--scratch", "scratch")
    assert signalled(signal.SIGKILL, "plainly", *arguments).returncode == -signal.SIGKILL
    assert dblock.open_graph("g.zarr").n_nodes == 6
    assert len(tree()) > 3
    assert command(*arguments).returncode == 0
    assert tree() == ["edges.csv", "g.zarr", "scratch"]


def test_a_killed_fit_leaves_no_labels_and_resumes(command, edges):
    arguments = ("cluster", edges, *FIT, "-o", "l.csv", "--checkpoint", "c", "--scratch", "scratch")
    assert signalled(signal.SIGKILL, "plainly", *arguments).returncode == -signal.SIGKILL
    assert not Path("l.csv").exists()
    assert "Resuming" in command(*arguments).stderr
    assert Path("l.csv").read_text() == command("cluster", edges, *FIT).stdout
    assert tree() == ["c", "edges.csv", "l.csv", "scratch"]


def test_a_job_that_needs_no_scratch_space_clears_up_too(command, edges):
    arguments = ("import", edges, "g.zarr", "--scratch", "scratch")
    assert signalled(signal.SIGKILL, "plainly", *arguments).returncode == -signal.SIGKILL
    assert os.listdir("scratch")
    with dblock.settings(scratch="scratch"), job():
        pass
    assert not os.listdir("scratch")


def test_a_store_that_had_stepped_aside_comes_back(tmp_path):
    dblock.import_graph(cliques(2, 3), tmp_path / ".earlier-0123abcd-g.zarr")
    with pytest.raises(InputError, match="exists"):
        dblock.import_graph(cliques(2, 4), tmp_path / "g.zarr")
    assert dblock.open_graph(tmp_path / "g.zarr").n_nodes == 6


def test_a_living_jobs_scratch_is_left_alone(tmp_path):
    with dblock.settings(scratch=tmp_path):
        held = [Scratch(), Scratch()]
    assert sorted(map(str, tmp_path.iterdir())) == sorted(scratch.url for scratch in held)


@pytest.mark.parametrize(
    ("number", "code", "words"),
    [(errno.ENOSPC, 1, "Free some room"), (errno.EROFS, 2, "Choose a place that can be written")],
)
def test_a_disk_that_refuses_is_named(command, edges, monkeypatch, number, code, words):
    def write(file, data):
        if "-g.zarr/adjacency" in file.path:
            raise OSError(number, os.strerror(number))
        return file.f.write(data)

    dblock.import_graph(cliques(2, 3), "g.zarr")
    monkeypatch.setattr("fsspec.implementations.local.LocalFileOpener.write", write)
    run = command("import", edges, "g.zarr", "--overwrite", "--scratch", "scratch")
    assert run.returncode == code
    assert words in run.stderr
    assert f"({Path('g.zarr').resolve()}/" in run.stderr
    assert dblock.open_graph("g.zarr").n_nodes == 6
    assert tree() == ["edges.csv", "g.zarr", "scratch"]


def test_a_checkpoint_folder_takes_one_job_at_a_time(command, edges):
    Path("c").mkdir()
    with publishing.sole_writer(str(Path("c/job").resolve())):
        run = command("cluster", edges, *FIT, "--checkpoint", "c")
    assert (run.returncode, "Another job is writing" in run.stderr) == (2, True)


def test_a_stopped_job_waits_for_its_tasks(separate, tmp_path):
    def task(url, fails):
        if fails:
            until(Path(f"{url}-begun").exists)
            raise ZeroDivisionError
        Path(f"{url}-begun").touch()
        time.sleep(0.3)
        files.write_bytes(url, b"late")

    cluster = dask.config.set(scheduler=separate.client, dblock={"scratch": str(tmp_path)})
    with cluster, pytest.raises(ZeroDivisionError), job() as running:
        running.map(task, [running.scratch.new("file")] * 2, [False, True])
    time.sleep(0.4)
    assert not list(tmp_path.iterdir())


def test_a_fit_outlives_all_its_workers_but_not_its_scheduler(command, monkeypatch, tmp_path):
    def count_pass(progress):
        progress.passes += 1
        if progress.passes == 8:
            fault()

    def replace_the_worker():
        kill(cluster.workers[0])
        threading.Timer(1.5, cluster.start_worker).start()

    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**15)
    dblock.import_graph(spatial(1000, 8), "g.zarr")
    expected = command("cluster", "g.zarr", *FIT).stdout
    monkeypatch.setattr(Progress, "count_pass", count_pass)
    with SeparateCluster(tmp_path / "cluster", 1) as cluster:
        arguments = ("cluster", "g.zarr", *FIT, "--scheduler", cluster.file, "--scratch", "scratch")
        fault = replace_the_worker
        survived = command(*arguments, "--wait", 1)
        fault = lambda: kill(cluster.scheduler)  # noqa: E731
        lost = command(*arguments, "--wait", 1)
    assert survived.stdout == expected
    assert "no workers left" in survived.stderr
    assert lost.returncode == 1
    assert lost.stderr.splitlines()[-1].startswith(
        "error: The connection to the scheduler was lost"
    )
    assert not list(Path("scratch").iterdir())
