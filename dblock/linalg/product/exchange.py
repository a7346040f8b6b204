"""Bringing rows of X from the workers that hold them to the workers that multiply by them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.graph.csr import Cuts
from dblock.linalg.product.alignment import WINDOW, Panel, aligned_zeros, padded_width
from dblock.linalg.product.named import NamedColumns
from dblock.runtime.job import current_job, task_name
from dblock.tall.array import Tall
from dblock.tall.blocks import Lineage, as_tasks, evaluate, homes


@dataclass(frozen=True)
class Parcel:
    """Rows that one worker holds."""

    source: int
    blocks: tuple[int, ...]
    rows: Any
    """For each block a range or an array of its rows. Arrays wait on the source, as a future."""


@dataclass(frozen=True)
class Order:
    """The rows that one worker needs, in ascending order."""

    n_rows: int
    parcels: tuple[Parcel, ...]
    named: Any = None
    """A future of the worker's `NamedColumns`, unless the rows are consecutive."""


def panel_order(cuts: Cuts, panel: range) -> Order:
    """All the rows of a panel."""
    inside = [b for b in range(len(cuts) - 1) if cuts[b] < panel.stop and panel.start < cuts[b + 1]]

    def overlap(block: int) -> range:
        first = cuts[block]
        return range(max(panel.start, first) - first, min(panel.stop, cuts[block + 1]) - first)

    by_source = _by_source(cuts, inside)
    parcels = [Parcel(source, sent, tuple(map(overlap, sent))) for source, sent in by_source]
    return Order(len(panel), tuple(parcels))


def named_orders(
    cuts: Cuts, named: dict[int, Any], counts: dict[int, np.ndarray]
) -> dict[int, Order]:
    """The rows that each worker's `NamedColumns` holds. ``counts`` has how many in each block.

    Each list of rows to pick is made beside those columns, and sent once to the worker that picks.
    """
    sizes, listing, asking = np.diff(cuts).tolist(), task_name("list"), task_name("request")
    tasks: dict[Hashable, Task] = {}
    wanted = {
        receiver: _by_source(cuts, np.flatnonzero(counts[receiver]).tolist()) for receiver in named
    }
    for worker, sources in wanted.items():
        for source, blocks in sources:
            if any(counts[worker][block] < sizes[block] for block in blocks):
                made, sent = (listing, worker, source), (asking, source, worker)
                spans = tuple(cuts[block : block + 2] for block in blocks)
                tasks[made] = Task(made, _listed, named[worker], spans)
                tasks[sent] = Task(sent, tuple, TaskRef(made))
    keys = [key for key in tasks if key[0] == asking]  # type: ignore[index]
    requests = dict(zip(keys, current_job().persist(tasks, keys), strict=True))

    def parcel(worker: int, source: int, blocks: tuple[int, ...]) -> Parcel:
        whole = tuple(range(sizes[block]) for block in blocks)
        return Parcel(source, blocks, requests.get((asking, source, worker), whole))

    return {
        worker: Order(
            int(counts[worker].sum()),
            tuple(parcel(worker, *source) for source in sources),
            named[worker],
        )
        for worker, sources in wanted.items()
    }


def deliver(x: Tall, orders: dict[int, Order]) -> tuple[dict[int, TaskRef], Lineage]:
    """Tasks that give each worker its rows as a `Panel`. Workers that ask alike share a parcel."""
    # In memory, the blocks are readied in parallel. From scratch, one is alive at a time.
    ready = x if current_job().plan.spills else as_tasks(x)
    packing, gathering = task_name("parcel"), task_name("gather")
    tasks: dict[Hashable, Task] = {}
    packed: dict[Parcel, TaskRef] = {}

    def rows_for(worker: int, parcel: Parcel) -> Any:
        picks = Task(None, _picked, parcel.rows, *(ready.blocks[block] for block in parcel.blocks))
        if parcel.source == worker:
            return picks
        if parcel not in packed:
            key = packing, parcel.source, len(packed)
            tasks[key], packed[parcel] = Task(key, list, picks), TaskRef(key)
        return packed[parcel]

    for worker, order in orders.items():
        key, parts = (gathering, worker), [rows_for(worker, wanted) for wanted in order.parcels]
        tasks[key] = Task(key, _gather, order.n_rows, x.meta, order.named, *parts)
    panels = {worker: TaskRef((gathering, worker)) for worker in orders}
    return panels, ready.lineage | Lineage(tasks)


def _by_source(cuts: Cuts, blocks: Sequence[int]) -> list[tuple[int, tuple[int, ...]]]:
    holders = homes(len(cuts) - 1)
    return [(source, tuple(held)) for source, held in groupby(blocks, holders.__getitem__)]


def _listed(named: NamedColumns, spans: Sequence[tuple[int, int]]) -> list[Any]:
    lists = (named.within(start, stop) for start, stop in spans)
    return [
        range(len(rows)) if len(rows) == stop - start else rows
        for rows, (start, stop) in zip(lists, spans, strict=True)
    ]


def _picked(wanted: Sequence[Any], *blocks: Any) -> Iterator[np.ndarray]:
    for rows, block in zip(wanted, blocks, strict=True):
        yield evaluate(block)[slice(rows.start, rows.stop) if isinstance(rows, range) else rows]


def _gather(n_rows: int, meta: np.ndarray, named: NamedColumns | None, *parcels: Any) -> Panel:
    width, filled = meta.shape[1], 0
    rows = aligned_zeros(n_rows, padded_width(width), meta.dtype)
    for parcel in parcels:
        for values in parcel:
            rows[filled : filled + len(values), :width] = values
            filled += len(values)
    return Panel(rows, named.windows() if named else np.arange(WINDOW, n_rows + WINDOW, WINDOW))
