"""Imports that die or collide, and disks that are full, read-only or not shared.

The disks are small tmpfs mounts in a mount namespace, which takes them with it when it ends.
"""

import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dblock
from benchmarks.faults.commands import Command, Trials, contents, litter
from tests.clusters import SeparateCluster, until

OWN_MOUNTS = ("unshare", "--map-root-user", "--mount")
FIT = ("-k", 3, "--method", "regularized")


def imports(trials: Trials) -> Iterator[str]:
    _write_edges("small.csv", 100)
    _write_edges("large.csv", 2_000_000)
    dblock.import_graph("small.csv", "g.zarr")
    earlier, rng = contents("g.zarr"), random.Random(trials.seed)
    replace = ("import", "large.csv", "g.zarr", "--overwrite")
    for inside in "zarr.json", "adjacency", "transpose":
        command = _writing(replace, inside)
        time.sleep(rng.uniform(0, 0.02))
        command.process.kill()
        command.finish(-signal.SIGKILL)
        assert contents("g.zarr") == earlier
    yield "SIGKILL at three stages of an import leaves the earlier store as it was"

    first = _writing(replace, "zarr.json")
    first.process.send_signal(signal.SIGSTOP)  # so that it cannot finish before its rival starts
    try:
        refusal = Command(*replace).refusal(2, "Another job is writing")
        assert contents("g.zarr") == earlier
    finally:
        first.process.send_signal(signal.SIGCONT)
    first.finish()
    assert dblock.open_graph("g.zarr").n_edges > 1_900_000
    assert not litter(), litter()
    yield f"the first of two writers finishes, and clears up. The second: {refusal}"


def disks(trials: Trials) -> Iterator[str]:
    inside = [*OWN_MOUNTS, sys.executable, "-m", "benchmarks.faults.storage"]
    with subprocess.Popen(inside, stdout=subprocess.PIPE, text=True) as process:
        yield from map(str.strip, process.stdout or ())
    assert not process.returncode


def unshared(trials: Trials) -> Iterator[str]:
    """A worker sees an empty disk of its own where the command sees its files."""
    Path("own").mkdir()
    _write_edges("own/edges.csv", 1000)
    _write_edges("edges.csv", 1000)
    dblock.import_graph("edges.csv", "own/g.zarr")
    hiding = ("sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', os.path.abspath("own"))
    with (
        SeparateCluster(Path("cluster").resolve(), 1) as cluster,
        cluster.extra_worker(*OWN_MOUNTS, *hiding),
    ):
        for what, *arguments in (
            ("store", "cluster", "own/g.zarr", *FIT),
            ("file", "import", "own/edges.csv", "g.zarr"),
            ("new store", "import", "edges.csv", "own/new.zarr"),
            ("checkpoint folder", "cluster", "edges.csv", *FIT, "--checkpoint", "own/c"),
        ):
            yield Command(*arguments, "--scheduler", cluster.file).refusal(2, f"see the {what} ")
        os.chdir("own")
        yield Command("info", "g.zarr", "--scheduler", cluster.file).refusal(2, "see the scratch")


def _on_own_disks() -> Iterator[str]:
    _write_edges("small.csv", 100)
    _write_edges("large.csv", 100_000)
    for folder in "disk", "scratch":
        Path(folder).mkdir()
    _mount("-t", "tmpfs", "-o", "size=400k", "tmpfs", "disk")
    dblock.import_graph("large.csv", "large.zarr")
    model = dblock.RegularizedSpectral(3).fit(dblock.import_graph("small.csv", "disk/g.zarr"))
    model.result_.save("disk/r.zarr")
    model.result_.write_labels("disk/l.csv")
    earlier, fit = contents("disk"), ("cluster", "large.zarr", *FIT)
    writers = {
        "a store": ("import", "large.csv", "disk/g.zarr", "--overwrite"),
        "labels": (*fit, "-o", "disk/l.csv"),
        "a result": (*fit, "-o", os.devnull, "--save", "disk/r.zarr"),
    }

    def refused(state: str, code: int, words: str, *wrapper: str) -> Iterator[str]:
        for what, arguments in writers.items():
            refusal = Command(*arguments, wrapper=wrapper).refusal(code, words)
            assert contents("disk") == earlier
            assert not litter("disk"), litter("disk")
            yield f"{what} on a {state}: {refusal}"

    yield from refused("full disk", 1, "No space left")
    _mount("-o", "remount,ro", "disk")
    writers["a checkpoint"] = (*fit, "--checkpoint", "disk/c")
    yield from refused("read-only disk", 2, "ead-only")
    _mount("-o", "remount,rw", "disk")
    Path("disk").chmod(0o555)
    yield from refused("folder of others'", 2, "Cannot", "setpriv", "--bounding-set=-all")
    Path("disk").chmod(0o755)
    yield f"a checkpoint on a full disk: {Command(*writers['a checkpoint']).refusal(1, 'No space')}"
    _mount("-o", "remount,size=100m", "disk")
    assert Command(*writers["a checkpoint"], "-o", "resumed.csv").finish()
    assert Command(*fit, "-o", "unbroken.csv").finish()
    assert Path("resumed.csv").read_bytes() == Path("unbroken.csv").read_bytes()
    yield "with room again, that fit gives the labels of an unbroken one"
    _mount("-t", "tmpfs", "-o", "size=400k", "tmpfs", "scratch")
    command = Command(*writers["a store"])
    yield f"full scratch space: exit {command.finish(1, 2).code}, {command.said.splitlines()[-1]}"
    assert "--scratch" in command.said
    assert not litter("disk"), litter("disk")


def _writing(arguments: tuple[str, ...], inside: str) -> Command:
    """An import that has begun to write this part of its store."""
    stale = set(Path().glob(".partial-*"))
    command = Command(*arguments)
    until(
        lambda: any((draft / inside).exists() for draft in set(Path().glob(".partial-*")) - stale)
    )
    return command


def _mount(*arguments: str) -> None:
    subprocess.run(["mount", *arguments], check=True)


def _write_edges(file: str, count: int) -> None:
    import pyarrow as pa
    from pyarrow import csv

    ends = np.random.default_rng(0).integers(count // 2, size=(2, count))
    csv.write_csv(pa.table({"source": ends[0], "target": ends[1]}), file)


if __name__ == "__main__":
    for finding in _on_own_disks():
        print(finding, flush=True)
