"""A matrix that is a dask array, of dense or sparse blocks."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import numpy as np

from dblock.errors import InputError
from dblock.graph.arrow import load_columns, save_columns, to_arrow, to_numpy
from dblock.graph.build.entries import Entries
from dblock.readers.matrices.arrays import check_real, dense_entries
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.runtime.job import current_job


def read_dask_array(array: Any, options: Options) -> Source:
    """Compute each block once, into scratch."""
    options.allow("a matrix")
    if array.ndim != 2:
        raise InputError(f"An adjacency matrix has two dimensions, and this has {array.ndim}.")
    check_real(array.dtype, "The dask array")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    tops, lefts = (np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    spill, folder = dask.delayed(_spill), current_job().scratch.new("blocks")
    blocks = np.ndenumerate(array.to_delayed())
    spilled = dask.compute(
        *(spill(block, tops[i], lefts[j], f"{folder}/{i}-{j}") for (i, j), block in blocks)
    )
    return Source.of_matrix([partial(_load, urls) for urls in spilled], array.shape, scratch=folder)


def _spill(block: Any, top: int, left: int, url: str) -> list[str]:
    if hasattr(block, "tocsr"):
        block = block.tocsr().tocoo()
        batches: Any = [Entries(block.row + np.int64(top), block.col + np.int64(left), block.data)]
    else:
        batches = dense_entries(np.asarray(block), top, left)
    urls = []
    for number, entries in enumerate(batches):
        urls.append(f"{url}-{number}")
        save_columns(
            urls[-1], [to_arrow(a) for a in (entries.rows, entries.columns, entries.weights)]
        )
    return urls


def _load(urls: list[str]) -> Iterator[Entries]:
    for url in urls:
        yield Entries(*map(to_numpy, load_columns(url)))
