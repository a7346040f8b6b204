"""An approximate search: points are sorted into cells, and each looks only in its nearest cells.

This is the inverted file of Sivic and Zisserman (2003). How many cells to probe is measured on a
sample, whose true neighbours are found first. So the recall does not depend on the kind of data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from dblock.graph.build.shuffle import Inbox, Outbox, deliver
from dblock.readers.points.blocks import BLOCK_VALUES, Block, Points
from dblock.readers.points.search import TILE_ROWS, Nearest, exact, own_first
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, note
from dblock.storage import files

RECALL = 0.96
SAMPLE_PER_CELL, LLOYD_STEPS = 40, 8
TRIAL_QUERIES, TRIAL_TASKS = 2000, 8


@dataclass(frozen=True)
class InvertedFile:
    blocks: list[Block]
    """The points in the order of their cells."""
    centres: Vector
    starts: Vector
    """The row at which each cell begins, and then the number of rows."""
    probes: int

    @classmethod
    def of(cls, blocks: Sequence[Block], count: int, rows: int, folder: str) -> Self:
        """For ``count`` neighbours, in blocks of so many ``rows``."""
        job, (_, width) = current_job(), blocks[0].shape
        n, rng = sum(block.shape[0] for block in blocks), np.random.default_rng(0)
        size = min(SAMPLE_PER_CELL * int(np.sqrt(n)), 2 * BLOCK_VALUES // width, n)
        sample = _sample(blocks, size, rng)
        centres = _centres(sample.rows, max(size // SAMPLE_PER_CELL, 1))
        urls = [f"{folder}/by-cell/{number}" for number in range(len(blocks))]
        sent = job.broadcast(centres)
        assigned = job.map(partial(_assign, sent), blocks, urls, phase="Sorting points into cells")
        numbers = np.concatenate([block.numbers() for block in blocks])
        (cells := np.zeros(numbers.max() + 1, np.int32))[numbers] = np.concatenate(assigned)
        counts = np.array([np.bincount(some, minlength=len(centres)) for some in assigned])

        inboxes = deliver(_outboxes(urls, counts, rows, width), -(-n // rows), folder)
        urls = [f"{folder}/in-order/{number}" for number in range(len(inboxes))]
        ordered = job.map(partial(_gather, width), inboxes, urls)
        chosen = rng.permutation(size)[: min(TRIAL_QUERIES, BLOCK_VALUES // (TRIAL_TASKS * count))]
        trial = Points(sample.numbers[chosen], sample.rows[chosen])
        probes = _probes(trial, centres, cells[_true_neighbours(ordered, count, trial, folder)])
        return cls(ordered, sent, job.broadcast(np.append(0, counts.sum(axis=0).cumsum())), probes)

    def search(self, count: int, number: int) -> Nearest:
        """For the points of one block."""
        queries, centres = self.blocks[number].read(), np.asarray(self.centres)
        nearest, starts = Nearest.start(queries, count), np.asarray(self.starts)
        last, reach = min(self.probes, len(centres) - 1), []
        for rows in _tiles(queries.rows):
            reach.append(np.partition(_remoteness(rows, centres), last, axis=1)[:, last].copy())
        farthest, firsts = np.concatenate(reach), np.cumsum([0, *(b.shape[0] for b in self.blocks)])
        for block, first in own_first(list(zip(self.blocks, firsts, strict=False)), number):
            bounds, points = (starts - first).clip(0, block.shape[0]), None
            for cells in _tiles(np.flatnonzero(np.diff(bounds)), BLOCK_VALUES // len(queries)):
                probed = farthest >= _remoteness(queries.rows, centres[cells]).T
                for cell, which in zip(cells, map(np.flatnonzero, probed.copy("C")), strict=True):
                    if len(which):
                        points = points or block.read()
                        nearest.meet(points, slice(*bounds[cell : cell + 2].tolist()), which)
        return nearest


def _sample(blocks: Sequence[Block], size: int, rng: np.random.Generator) -> Points:
    firsts = np.cumsum([0, *(block.shape[0] for block in blocks)])
    drawn = np.sort(rng.choice(firsts[-1], size, replace=False))
    shares = np.split(drawn, np.searchsorted(drawn, firsts[1:-1]))
    numbers, rows = [], []
    for block, share, first in zip(blocks, shares, firsts, strict=False):
        numbers.append((points := block.read()).numbers[share - first])
        rows.append(points.rows[share - first])
    return Points(np.concatenate(numbers), np.concatenate(rows))


def _centres(sample: np.ndarray, k: int) -> np.ndarray:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    distinct = sample[np.unique(sample @ np.sin(np.arange(sample.shape[1]) + 1), True)[1]]
    model = KMeans(min(k, len(distinct)), init="random", n_init=1, random_state=0)
    with threadpool_limits(1):  # Its sums depend on the number of threads.
        return model.set_params(max_iter=LLOYD_STEPS).fit(distinct).cluster_centers_


def _remoteness(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Half the squared distance to each centre, less a term that is the row's own."""
    products = rows @ centres.T
    return np.subtract(np.einsum("ij,ij->i", centres, centres) / 2, products, out=products)


def _tiles(rows: np.ndarray, size: int = TILE_ROWS) -> list[np.ndarray]:
    return np.split(rows, range(size, len(rows), size))


def _record(width: int) -> np.dtype:
    return np.dtype([("cell", np.int32), ("number", np.int32), ("row", np.float32, (width,))])


def _assign(centres: Vector, block: Block, url: str) -> np.ndarray:
    """Each point's cell. The points are written again, in the order of those."""
    points, records = block.read(), np.empty(block.shape[0], _record(block.shape[1]))
    tiles = (_remoteness(rows, np.asarray(centres)) for rows in _tiles(points.rows))
    cells = np.concatenate([tile.argmin(axis=1) for tile in tiles]).astype(np.int32)
    records["cell"], records["number"], records["row"] = cells, points.numbers, points.rows
    files.write_bytes(url, records[cells.argsort(kind="stable")].view(np.uint8).data)
    return cells


def _outboxes(urls: list[str], counts: np.ndarray, rows: int, width: int) -> list[Outbox]:
    """Points go by cell and then by their old block, and every so many ``rows`` make a new one."""
    starts = (counts.T.cumsum() - counts.T.ravel()).reshape(counts.T.shape).T
    bounds = np.append(np.arange(0, counts.sum(), rows), counts.sum())[:, None]
    return [
        Outbox.of(url, (bounds - firsts).clip(0, sizes).sum(axis=1) * _record(width).itemsize)
        for url, firsts, sizes in zip(urls, starts, counts, strict=True)
    ]


def _gather(width: int, inbox: Inbox, url: str) -> Block:
    records = np.frombuffer(b"".join(message for _, message in inbox), _record(width))
    records = records[records["cell"].argsort(kind="stable")]
    return Block.write(url, Points(records["number"], np.ascontiguousarray(records["row"])))


def _true_neighbours(blocks: list[Block], count: int, trial: Points, folder: str) -> np.ndarray:
    job, queries = current_job(), Block.write(f"{folder}/trial", trial)
    shares = [blocks[first::TRIAL_TASKS] for first in range(min(len(blocks), TRIAL_TASKS))]
    parts = job.map(partial(_trial, count, queries), shares, phase="Trying a sample")
    distances, numbers = (np.hstack(side) for side in zip(*parts, strict=True))
    return np.take_along_axis(numbers, distances.argsort(axis=1, kind="stable")[:, :count], 1)


def _trial(count: int, queries: Block, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    nearest = exact(blocks, count, queries.read())
    return nearest.distances, nearest.numbers


def _probes(trial: Points, centres: np.ndarray, cells: np.ndarray) -> int:
    """How many of their nearest cells hold enough of the trial's neighbours, in these ``cells``."""
    ranks = _remoteness(trial.rows, centres).argsort(axis=1).argsort(axis=1)
    needed = np.take_along_axis(ranks, cells, 1)
    probes = int(np.quantile(needed, RECALL, method="higher")) + 1
    note(
        f"Each point looks in its {probes:,} nearest of {len(centres):,} cells. For a sample, "
        f"those hold {np.mean(needed < probes):.1%} of the true neighbours."
    )
    return probes
