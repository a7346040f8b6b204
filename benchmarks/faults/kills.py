"""Signals to workers and to the command, at random moments of a fit."""

import os
import random
import shutil
import signal
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from distributed import SchedulerPlugin

import dblock
from benchmarks.faults.commands import Command, Trials, litter
from benchmarks.stores import simulated
from tests.clusters import SeparateCluster, kill, until

LABELS = Path("labels.csv")


def of_a_worker(trials: Trials) -> Iterator[str]:
    """One of two workers dies, and another is started, which joins when it is ready."""
    rng, repeated = random.Random(trials.seed), []
    with SeparateCluster(Path("cluster").resolve()) as cluster:
        fit = (*_fit(), "--scheduler", cluster.file)
        cluster.client.register_plugin(_Gathers())
        expected, _ = _unbroken()
        _, seconds = _unbroken("--scheduler", cluster.file)
        passes, _ = _passes(cluster)
        while len(repeated) < trials.moments:
            cluster.await_workers(2)
            command = _at_work(*fit)
            if struck := command.runs_for(rng.uniform(0, seconds)):
                kill(cluster.workers.pop(rng.randrange(2)))
                cluster.workers.append(cluster.start_worker())
            command.finish()
            assert LABELS.read_bytes() == expected
            assert not litter()
            _, again = _passes(cluster)
            if struck:
                repeated.append(again)
                yield f"kill {len(repeated)}: the same labels, {repeated[-1]:g} passes repeated"
            else:
                seconds *= 0.8
    yield (
        f"the same labels after each of {len(repeated)} kills. Of {passes:g} passes, a median of "
        f"{statistics.median(repeated):g} were repeated, and at most {max(repeated):g}"
    )


def of_all_workers(trials: Trials) -> Iterator[str]:
    """Both workers end at once, as at a wall time, by SIGKILL or SIGTERM. Two others start."""
    rng, kills = random.Random(trials.seed), 0
    with SeparateCluster(Path("cluster").resolve()) as cluster:
        expected, _ = _unbroken()
        _, seconds = _unbroken("--scheduler", cluster.file)
        while kills < trials.moments:
            LABELS.unlink()
            command = _at_work(*_fit(), "--scheduler", cluster.file)
            if struck := command.runs_for(rng.uniform(0, seconds)):
                number = (signal.SIGKILL, signal.SIGTERM)[kills % 2]
                for worker in cluster.workers:
                    worker.send_signal(number)
                for worker in cluster.workers:
                    worker.wait()
                cluster.await_workers(0)
                cluster.workers = [cluster.start_worker() for _ in range(2)]
            command.finish()
            assert LABELS.read_bytes() == expected
            assert not litter(), litter()
            cluster.await_workers(2)
            if struck:
                kills += 1
                yield f"{number.name} {kills}: the same labels, in {command.seconds:.0f} s"
            else:
                seconds *= 0.8
    yield f"the same labels after each of {kills} replacements of all the workers"


def of_the_command(trials: Trials) -> Iterator[str]:
    """Every other run is on a cluster, which lives on. Each is resumed on threads."""
    rng, kills, resumed = random.Random(trials.seed), 0, 0
    options = ("--checkpoint", "checkpoint", "--save", "result.zarr")
    with SeparateCluster(Path("cluster").resolve()) as cluster:
        expected, seconds = _unbroken(*options)
        while kills < trials.moments:
            LABELS.unlink()
            shutil.rmtree("checkpoint")
            command = _at_work(*_fit(), *options, *["--scheduler", cluster.file] * (kills % 2))
            if not command.runs_for(rng.uniform(0, seconds * (1 + kills % 2))):
                command.finish()
                seconds *= 0.8
                continue
            command.process.kill()
            command.finish(0, -signal.SIGKILL)
            kills += 1
            assert not LABELS.exists() or LABELS.read_bytes() == expected
            dblock.open_result("result.zarr")  # the earlier one or the new one, and whole
            resumed += (late := "Resuming" in Command(*_fit(), *options).finish().said)
            assert LABELS.read_bytes() == expected
            assert not litter(), litter()
            yield f"kill {kills}: the same labels, from {'a checkpoint' if late else 'the start'}"
    yield (
        f"the same labels after each of {kills} kills, with no partial output and nothing left "
        f"behind; {resumed} came after the first checkpoint"
    )


def with_warning(trials: Trials) -> Iterator[str]:
    """A terminal and a batch system signal the whole process group, local workers too."""
    with SeparateCluster(Path("cluster").resolve()) as cluster:
        for where in (), ("--scheduler", cluster.file), ("--workers", 2):
            for number in signal.SIGINT, signal.SIGTERM:
                command = _at_work(*_fit(), *where, "--checkpoint", f"c-{number}-{where[:1]}")
                until(lambda n=number, w=where: any(Path(f"c-{n}-{w[:1]}").glob("loop-*")))
                children = psutil.Process(command.process.pid).children(recursive=True)
                os.killpg(command.process.pid, number)
                said = command.finish(128 + number).said
                assert "Traceback" not in said, said
                assert not psutil.wait_procs(children, 10)[1]
                assert not LABELS.exists()
                assert not litter(), litter()
                place = where[0] if where else "threads"
                yield f"{number.name} with {place}: exit {command.code}, and nothing left behind"


def at_70_percent(trials: Trials) -> Iterator[str]:
    graph = simulated("spatial", 200_000, 50, 100).store
    fit = ("cluster", graph, "-k", 50, "--method", "regularized", "--tol", 1e-3, "-o", LABELS)
    plain = Command(*fit).finish().seconds
    expected = LABELS.read_bytes()
    whole = Command(*fit, "--checkpoint", "unbroken").finish().seconds
    killed = Command(*fit, "--checkpoint", "killed")
    assert killed.runs_for(0.7 * whole)
    killed.process.kill()
    killed.finish(-signal.SIGKILL)
    rest = Command(*fit, "--checkpoint", "killed").finish().seconds
    assert LABELS.read_bytes() == expected
    yield (
        f"a run takes {plain:.1f} s, and {whole:.1f} s with checkpoints. Killed at 70%, it resumes "
        f"in {rest:.1f} s: {rest / whole:.0%} of a whole run"
    )
    assert rest < 0.8 * whole


def _fit() -> tuple[object, ...]:
    graph = simulated("spatial", 16_000, 16, 100).store
    return "cluster", graph, "-k", 16, "--method", "regularized", "--tol", 1e-4, "-o", LABELS


def _at_work(*arguments: object) -> Command:
    """A command that has loaded its libraries, where a kill would prove little."""
    command = Command(*arguments)
    mine = f"*-{command.process.pid}-*"
    until(lambda: any(Path("scratch").glob(mine)) or _has_lock() or not command.running)
    return command


def _has_lock() -> bool:
    return any(Path().glob("*/.job.lock"))


def _unbroken(*options: object) -> tuple[bytes, float]:
    """The labels, and the seconds that the work takes."""
    command = _at_work(*_fit(), *options)
    began = time.perf_counter()
    command.finish()
    return LABELS.read_bytes(), time.perf_counter() - began


class _Gathers(SchedulerPlugin):
    """Counts how often each task that gathers X has run."""

    name = "gathers"

    def __init__(self) -> None:
        self.runs: Counter[tuple[str, int]] = Counter()

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if key[0].startswith("gather") and (start, finish) == ("processing", "memory"):
            self.runs[key] += 1


def _passes(cluster: SeparateCluster) -> tuple[int, int]:
    """The passes since the last call, and how many of them ran again."""

    def take(dask_scheduler: Any) -> Counter[tuple[str, int]]:
        gathers = dask_scheduler.plugins[_Gathers.name]
        runs, gathers.runs = gathers.runs, Counter()
        return runs

    runs = cluster.client.run_on_scheduler(take)
    assert runs, "No pass was counted."
    return len({name for name, _ in runs}), len({key[0] for key in runs if runs[key] > 1})
