"""How a product is divided among workers, so that little travels and all of it fits in memory.

- *By rows.* A worker takes adjacent slabs, and is sent the rows of X that they name.
- *On a grid.* Groups of workers take a panel of columns each, and are sent that panel of X. The
  sums for a slab pass from group to group, so terms are added in the order of their columns.
- *In turn.* Where neither fits in memory, all workers take the same panel, and then the next.

The three give the same bits.
"""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from dask.task_spec import Task

from dblock.graph.csr import Csr, Cuts
from dblock.linalg.product.alignment import WINDOW
from dblock.linalg.product.exchange import Order, named_orders, panel_order
from dblock.linalg.product.grid import Grid, RowBytes
from dblock.linalg.product.named import NamedColumns
from dblock.linalg.product.slabs import cached, slabs, slabs_for_tiles, unread
from dblock.linalg.product.tiles import stored_tiles, tile
from dblock.runtime.job import current_job, task_name
from dblock.tall.blocks import Blocks, homes

GRID_GAIN = 0.9  # A grid's stages wait for each other, so it must save a tenth of the traffic.

logger = logging.getLogger("dblock")


@dataclass(frozen=True)
class Stage:
    """A block for each slab, and for each worker the rows of X that its blocks multiply."""

    tiles: Blocks
    workers: list[int]
    """The worker of each block."""
    orders: dict[int, Order]


@dataclass(frozen=True)
class Division:
    stages: list[Stage]
    in_turn: bool = False
    """Whether a stage must end before the next may gather its rows."""


@dataclass(frozen=True, eq=False)
class _Reach:
    """What the slabs of each worker name."""

    cuts: Cuts
    named: dict[int, Any]
    counts: dict[int, np.ndarray]

    @property
    def rows(self) -> list[int]:
        return [int(rows.sum()) for rows in self.counts.values()]

    @property
    def sent(self) -> int:
        """The rows that travel in a pass."""
        holders = np.array(homes(len(self.cuts) - 1))
        return sum(int(rows[holders != worker].sum()) for worker, rows in self.counts.items())

    @cached_property
    def orders(self) -> dict[int, Order]:
        return named_orders(self.cuts, self.named, self.counts)


def divide(matrix: Csr, transpose: Csr, cuts: Cuts, columns: Cuts, size: RowBytes) -> Division:
    """The division with the least traffic that fits. A job keeps to it for as long as it fits."""
    job, n = current_job(), columns[-1]
    room = math.inf if job.plan.panel is None else job.plan.panel
    held = size.x * (2 if job.scheduler.workers > 1 else 1)  # in its parcel, and in the panel
    if len(set(homes(len(cuts) - 1))) == 1:
        if n * held <= room:
            return _whole(matrix, cuts, columns)
        return _in_turn(matrix, cuts, columns, int(room // held))

    reach = _reach(matrix, transpose, cuts, columns)
    costs: dict[Grid | None, float] = {
        grid: grid.traffic(size) / GRID_GAIN
        for grid in Grid.possible(cuts, columns)
        if grid.memory(size) <= room
    }
    if max(reach.rows) * held <= room:
        costs[None] = reach.sent * size.x
    if not costs:
        return _in_turn(matrix, cuts, columns, int(room // held))

    key = matrix.key, "division"
    if key not in job.cache or job.cache[key][0] not in costs:
        job.cache.drop(key)
        if grid := min(costs, key=costs.__getitem__):
            share = grid.traffic(size) / size.sums / n / len(reach.rows)
            _say(
                f"Products are divided in two dimensions, among {len(reach.rows)} workers in "
                f"{len(grid.panels)} panels of columns: each worker receives {share:.2f} of the "
                "vectors' bytes in a pass."
            )
            job.cache[key] = grid, _on_grid(key, matrix, grid)
        else:
            _say(
                f"Products are divided by rows, among {len(reach.rows)} workers: each is sent "
                f"the {reach.sent / n / len(reach.rows):.0%} of the nodes that its edges name "
                "and others hold."
            )
            job.cache[key] = None, _by_rows(key, matrix, cuts, reach)
    return job.cache[key][1] or _whole(matrix, cuts, columns)


def _whole(matrix: Csr, cuts: Cuts, columns: Cuts) -> Division:
    return Division([_stage(slabs(matrix, cuts), columns, range(columns[-1]))])


def _by_rows(key: Hashable, matrix: Csr, cuts: Cuts, reach: _Reach) -> Division | None:
    """None if every worker names every row, so that the slabs serve as they are."""
    if min(reach.rows) == reach.cuts[-1]:
        return None
    workers = homes(len(cuts) - 1)
    named = Blocks([reach.named[worker] for worker in workers])
    renumbered = named.each(NamedColumns.renumbered, slabs_for_tiles(matrix, cuts))
    return Division([Stage(cached(key, matrix, cuts, [renumbered])[0], workers, reach.orders)])


def _on_grid(key: Hashable, matrix: Csr, grid: Grid) -> Division:
    current_job().cache.drop(matrix.key)
    source = unread(matrix, grid.cuts)
    parts = [
        replace(source.each(tile, panel), places=grid.places(group))
        for group, panel in enumerate(grid.panels)
    ]
    pairs = zip(cached(key, matrix, grid.cuts, parts), grid.panels, strict=True)
    return Division([_stage(tiles, grid.columns, panel) for tiles, panel in pairs])


def _in_turn(matrix: Csr, cuts: Cuts, columns: Cuts, most_rows: int) -> Division:
    """Tiles are cut once a job. Ones that are narrower than need be serve as well."""
    job, key, n = current_job(), (matrix.key, "tiles"), columns[-1]
    windows = -(-n // WINDOW)
    count = -(-windows // max(most_rows // WINDOW, 1))
    height = -(-windows // count) * WINDOW  # of as few equal panels as fit
    if count == 1:
        return _whole(matrix, cuts, columns)
    if key not in job.cache or len(job.cache[key][0][1]) > height:
        panels = [range(*span) for span in pairwise([*range(0, n, height), n])]
        job.cache[key] = list(zip(stored_tiles(matrix, cuts, panels), panels, strict=True))
        if job.scheduler.workers > 1:
            _say(f"Memory is short, so every worker takes {len(panels)} panels of columns in turn.")
    return Division(
        [_stage(tiles, columns, panel) for tiles, panel in job.cache[key]], in_turn=True
    )


def _stage(tiles: Blocks, columns: Cuts, panel: range) -> Stage:
    workers = tiles.homes()
    return Stage(tiles, workers, dict.fromkeys(workers, panel_order(columns, panel)))


def _reach(matrix: Csr, transpose: Csr, cuts: Cuts, columns: Cuts) -> _Reach:
    """A and Aᵀ of one set of nodes have the same, so that A + Aᵀ is sent X once."""
    job = current_job()
    sides = {side.key: side for side in ([matrix, transpose] if cuts == columns else [matrix])}
    if (key := (frozenset(sides), "reach")) not in job.cache:
        blocks = [slabs(side, cuts).blocks for side in sides.values()]
        workers, holders = np.array(homes(len(cuts) - 1)), np.array(homes(len(columns) - 1))
        naming, counting = task_name("name"), task_name("count")
        names, counts = {}, {}
        for worker in (distinct := np.unique(workers).tolist()):
            which = np.flatnonzero(workers == worker).tolist()
            worker_slabs = [side[slab] for side in blocks for slab in which]
            held = frozenset(np.flatnonzero(holders == worker).tolist())
            names[naming, worker] = Task(
                (naming, worker), NamedColumns.by, columns, held, *worker_slabs
            )
        named = dict(zip(distinct, job.persist(names, list(names)), strict=True))
        for worker, future in named.items():
            counts[counting, worker] = Task(
                (counting, worker), NamedColumns.counts, future, columns
            )
        counted = dict(zip(distinct, job.compute(counts, list(counts)), strict=True))
        job.cache[key] = _Reach(columns, named, counted)
    return job.cache[key]


def _say(text: str) -> None:
    """Tell the user once. It is no note of the fit, whose result is the same on any workers."""
    job = current_job()
    if text not in job.said:
        job.said.add(text)
        logger.info(text)
