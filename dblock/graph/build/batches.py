"""Edges between ids, as batches in scratch that each have their own list of ids."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import (
    load_columns,
    release_unused,
    save_columns,
    saving,
    to_arrow,
    to_numpy,
)
from dblock.graph.build.entries import BATCH_ENTRIES, compact
from dblock.graph.id_codes import distinct_parts
from dblock.graph.id_ranges import sample_ids
from dblock.graph.ids import TEXT, end_to_end

BATCH_BYTES = 24 * BATCH_ENTRIES  # Long ids make shorter batches.


@dataclass(frozen=True)
class Edges:
    """Edges between ids, as `dblock.graph.ids.as_ids` gives them."""

    sources: pa.Array
    targets: pa.Array
    weights: np.ndarray | None = None
    graphs: pa.Array | None = None
    """In the table of a cohort, the name of each edge's graph."""


@dataclass(frozen=True)
class Batch:
    """Edges in scratch: their ends as places in the batch's lists of ids, and any weights."""

    url: str
    length: int
    samples: list[pa.Array]
    """Some ids of each list. There is one list, or one for each side of a bipartite graph."""
    id_bytes: int
    graphs: dict[str, int]
    """The number of edges of each graph of a cohort."""

    def ids(self, side: int) -> pa.ChunkedArray:
        return load_columns(f"{self.url}-ids{side}")[0]


def spill_edges(edges: Iterable[Edges], url: str, bipartite: bool) -> list[Batch]:
    """Write a task's edges to scratch."""
    batches: list[Batch] = []
    waiting: list[Edges] = []
    length = size = 0
    for some in edges:
        if waiting and (length + len(some.sources) > BATCH_ENTRIES or size > BATCH_BYTES):
            batches.append(_spill(waiting, f"{url}-{len(batches)}", bipartite))
            waiting, length, size = [], 0, 0
        if len(some.sources):
            waiting.append(some)
            length += len(some.sources)
            size += some.sources.nbytes + some.targets.nbytes
    if waiting:
        batches.append(_spill(waiting, f"{url}-{len(batches)}", bipartite))
    del waiting
    release_unused()
    return batches


def _spill(edges: list[Edges], url: str, bipartite: bool) -> Batch:
    ends = [[some.sources for some in edges], [some.targets for some in edges]]
    stored: list[Any] = []
    samples, id_bytes = [], 0
    # Batches that have the same ids must sample different ones.
    rng = np.random.default_rng(zlib.crc32(url.rpartition("/")[2].encode()))
    for side, columns in enumerate(ends if bipartite else [ends[0] + ends[1]]):
        ids = end_to_end(columns)
        places, sample, schema = np.empty(len(ids), np.int32), [], pa.schema({"id": ids.type})
        with saving(f"{url}-ids{side}", schema) as writer:
            for part in distinct_parts(ids, places):
                writer.write_batch(pa.RecordBatch.from_arrays([part], schema=schema))
                sample.append(sample_ids(part, rng))
                id_bytes += part.nbytes
        stored += map(to_arrow, np.split(places, 1 if bipartite else 2))
        samples.append(pa.concat_arrays(sample))
    if weights := [some.weights for some in edges if some.weights is not None]:
        stored.append(to_arrow(compact(np.concatenate(weights))))
    save_columns(url, stored)
    return Batch(url, len(stored[0]), samples, id_bytes, _spill_graphs(edges, url))


def _spill_graphs(edges: list[Edges], url: str) -> dict[str, int]:
    if not (names := [some.graphs.cast(TEXT) for some in edges if some.graphs is not None]):
        return {}
    coded = pa.concat_arrays(names).dictionary_encode()
    save_columns(f"{url}-graphs", [coded.indices])
    counts = np.bincount(to_numpy(coded.indices)).tolist()
    return dict(zip(coded.dictionary.to_pylist(), counts, strict=True))


def graph_numbers(url: str) -> np.ndarray:
    """For each edge of a batch, the place of its graph in `Batch.graphs`."""
    return to_numpy(load_columns(f"{url}-graphs")[0])
