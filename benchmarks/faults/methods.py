"""Every method must give the labels of an unbroken run on threads."""

import signal
from collections.abc import Iterator
from pathlib import Path

from benchmarks.faults.commands import Command, Trials
from benchmarks.stores import simulated
from dblock.cli.methods import ESTIMATORS
from tests.clusters import SeparateCluster, until


def on_a_cluster(trials: Trials) -> Iterator[str]:
    with SeparateCluster(Path("cluster").resolve()) as cluster:
        for method in trials.methods or ESTIMATORS:
            Command(*_fit(method), "-o", "threads.csv").finish()
            Command(*_fit(method), "-o", "workers.csv", "--scheduler", cluster.file).finish()
            assert Path("workers.csv").read_bytes() == Path("threads.csv").read_bytes(), method
            yield f"{method} gives the same labels file on a separate cluster as on threads"


def from_a_checkpoint(trials: Trials) -> Iterator[str]:
    for method in trials.methods or ESTIMATORS:
        Command(*_fit(method), "-o", "unbroken.csv").finish()
        resumable = (*_fit(method), "-o", "resumed.csv", "--checkpoint", method)
        _kill_after_a_step(Command(*resumable), Path(method))
        assert "Resuming" in Command(*resumable).finish().said
        assert Path("resumed.csv").read_bytes() == Path("unbroken.csv").read_bytes(), method
        yield f"{method} gives the same labels file after SIGKILL and a resume"


def _kill_after_a_step(command: Command, checkpoint: Path) -> None:
    def has_a_step() -> bool:
        try:
            return any(checkpoint.glob("loop-*/step-*/zarr.json"))
        except FileNotFoundError:  # It was being replaced by a later one.
            return True

    until(lambda: has_a_step() or not command.running)
    command.process.kill()
    command.finish(-signal.SIGKILL)


def _fit(method: str) -> tuple[object, ...]:
    models = {"disim": "scbm", "hermitian": "dsbm", "casc": "ncsbm", "pabm": "pabm"}
    k = 2 if method == "hermitian" else 3
    graph = simulated(models.get(method, "dcsbm"), 20_000, k, 120)
    return "cluster", graph.store, "--method", method, *([] if method == "auto" else ["-k", k])
