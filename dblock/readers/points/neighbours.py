"""The undirected graph that joins each point to its nearest neighbours."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.entries import BATCH_ENTRIES, Entries
from dblock.graph.build.sorting import Spill
from dblock.readers.points.blocks import BLOCK_VALUES, Block, block_rows
from dblock.readers.points.inverted_file import InvertedFile
from dblock.readers.points.search import Nearest, exact, own_first
from dblock.readers.source import Source
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload

TASK_BYTES = 40 * BLOCK_VALUES  # two blocks, the heaps and a tile; or a block as float64, copied
CHEAP = 2e12  # multiplications: under a minute of one core
COMPARING = 16  # What it costs to compare a product, in multiplications.
DENSE = 200  # If more than one point in so many is a neighbour, cells would save little.


def reserve_search(nodes: int, values: int) -> None:
    """For points that have so many ``values`` in all."""
    current_job().reserve(Workload(nodes, TASK_BYTES, scratch=12 * values, kernels=True))
    current_job().scratch.check_room(4 * values)


def neighbour_graph(
    blocks: Sequence[Block],
    nodes: pa.Table,
    count: int,
    metric: str,
    folder: str,
    *,
    weighted: bool = False,
    **facts: Any,
) -> Source:
    """The ``blocks`` lie in ``folder``, which goes when the graph is built.

    Points of length 1 may be ``weighted`` by their products, of which the positive ones are kept.
    """
    blocks = [block for block in blocks if block.shape[0]]
    if (n := sum(block.shape[0] for block in blocks)) <= count:
        raise InputError(
            f"{count:,} neighbours need more than the {n:,} points that can be compared by "
            f"{metric}. Lower --neighbors."
        )
    note(f"Each of {n:,} points is joined to its {count:,} nearest, by the {metric} metric.")
    if n < len(nodes):
        note(f"{len(nodes) - n:,} rows are constant or empty, so they have no edges.")
    width, search = blocks[0].shape[1], partial(_exactly, blocks, count)
    if blocks[0].is_dense and n * n * (width + COMPARING) > CHEAP and DENSE * count < n:
        index = InvertedFile.of(blocks, count, block_rows(n, width, count), folder)
        blocks, search = index.blocks, partial(index.search, count)
    urls = [f"{folder}/nearest/{number}" for number in range(len(blocks))]
    spills = current_job().map(
        partial(_search, search, weighted), range(len(blocks)), urls, phase="Finding neighbours"
    )
    parts = [partial(_edges, count, *pair) for pair in zip(blocks, spills, strict=True)]
    facts |= {"mirror": True, "binary": True, "expected_entries": n * count, "scratch": folder}
    return Source(parts, [nodes], **facts)


def _exactly(blocks: Sequence[Block], count: int, number: int) -> Nearest:
    return exact(own_first(blocks, number), count, blocks[number].read())


def _search(search: Callable[[int], Nearest], weighted: bool, number: int, url: str) -> Spill:
    nearest = search(number)
    weights = (1 - nearest.distances.ravel() / 2).astype(np.float32) if weighted else None
    return Spill.write(url, nearest.numbers.ravel(), weights)


def _edges(count: int, block: Block, nearest: Spill) -> Iterator[Entries]:
    numbers, step = block.numbers().astype(np.int32), max(BATCH_ENTRIES // count, 1)
    for start in range(0, len(numbers), step):
        rows = np.repeat(numbers[start : start + step], count)
        columns, weights = nearest.read(start * count, start * count + len(rows))
        yield Entries(rows, columns, weights)[columns >= 0 if weights is None else weights > 0]
