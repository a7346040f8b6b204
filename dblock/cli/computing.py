"""The options that say where a command computes."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

from dblock.errors import InputError

_option = partial(typer.Option, rich_help_panel="Where it runs")


@dataclass(frozen=True)
class Budget:
    """For a command that runs in this process alone."""

    memory: Annotated[
        str | None,
        _option(
            metavar="SIZE", help="Peak memory, such as 4GB. By default, half of the machine's."
        ),
    ] = None
    scratch: Annotated[
        str | None, _option(metavar="FOLDER", help="Temporary space for large tables.")
    ] = None

    def started(self) -> AbstractContextManager[None]:
        return Computing(memory=self.memory, scratch=self.scratch, quiet=True).started()


@dataclass(frozen=True)
class Computing:
    scheduler: Annotated[
        str | None, _option(metavar="ADDRESS", help="A dask scheduler's address, or its file.")
    ] = None
    workers: Annotated[
        int | None, _option(min=1, help="Start a local cluster of this many worker processes.")
    ] = None
    scratch: Annotated[
        str | None, _option(metavar="URL", help="Temporary space that every worker can see.")
    ] = None
    memory: Annotated[
        str | None,
        _option(
            metavar="SIZE",
            help="Peak memory, as in 4GB. On a cluster, each worker's.",
        ),
    ] = None
    wait: Annotated[
        float | None,
        _option(
            min=1,
            metavar="SECONDS",
            help="How long to wait for the scheduler, and for its first worker. By default, 30.",
        ),
    ] = None
    quiet: Annotated[bool, _option("--quiet", "-q", help="Show no progress.")] = False

    @contextmanager
    def started(self) -> Iterator[None]:
        """Run a block as one job, where these options say."""
        from dblock.cli.local_cluster import start_local
        from dblock.runtime.cluster import connecting
        from dblock.runtime.job import job
        from dblock.runtime.settings import settings

        if self.scheduler and self.workers:
            raise InputError("--scheduler joins a cluster and --workers starts one. Give only one.")
        with ExitStack() as stack:
            stack.enter_context(settings(memory=self.memory, scratch=self.scratch, wait=self.wait))
            stack.enter_context(settings(progress=not self.quiet))
            if self.scheduler:
                stack.enter_context(connecting.connect(self.scheduler))
            elif self.workers:
                stack.enter_context(start_local(self.workers))
            stack.enter_context(job())
            yield
