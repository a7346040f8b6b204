"""Moves that raise the likelihood of a degree-corrected block model."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import restore_emptied_clusters
from dblock.clustering.profiles.profiles import Profiles, joined
from dblock.clustering.profiles.rows import nearest
from dblock.clustering.profiles.table import block_table
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.tall.blocks import broadcast_sparse

PSEUDOCOUNT = 0.2  # edges that every pair of types is taken to have, so that no rate is 0
SETTLED = 1e-3  # the share of the nodes that may move in the last step


@dataclass(frozen=True)
class Moved(LoopState):
    labels: np.ndarray
    lead: np.ndarray
    """The lead of each node's type over the next, in posterior probability."""
    steps: int = 0


def moved(level: Level, labels: np.ndarray, table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each node's likeliest type, and its lead over the next. No type is lost.

    A node's score is Σ edges × log rate, plus the log of the type's size. So that the rates stay
    sparse, the part that all of a type's rates share goes with the node's number of edges.
    """
    rates = sparse.csr_array(
        (np.log1p(table.data / PSEUDOCOUNT), table.indices, table.indptr), table.shape
    )
    shared = -np.log(table.sum(axis=1) / PSEUDOCOUNT + table.shape[1])
    rest = sparse.csr_array(np.column_stack([shared, np.log1p(np.bincount(labels + 1)[1:])]))
    counts = Profiles(level, labels).counts()
    terms = broadcast_sparse(sparse.hstack([rates, rest], "csr", np.float32))
    best, lead = joined(counts, _likeliest, terms)
    kept = restore_emptied_clusters(labels, np.where(labels < 0, -1, best))
    return kept, lead * (kept == best)


def refined(level: Level, labels: np.ndarray, most_steps: int) -> Moved:
    start = Moved(labels, np.zeros(len(labels), np.float32))
    return iterate("block-model", start, partial(_step, level, most_steps))


def _step(level: Level, most_steps: int, state: Moved) -> Moved:
    labels, lead = moved(level, state.labels, block_table(level, state.labels))
    settled = np.count_nonzero(labels != state.labels) <= SETTLED * len(labels)
    return Moved(labels, lead, state.steps + 1, done=bool(settled or state.steps + 1 >= most_steps))


def _likeliest(counts: Any, terms: Any) -> tuple[np.ndarray, np.ndarray]:
    rest = sparse.csr_array(np.column_stack([counts.sum(axis=1), np.ones(counts.shape[0], "f4")]))
    best, scores = nearest(sparse.hstack([counts, rest], "csr"), terms, 2)
    margins = (
        scores[:, 0] - scores[:, 1] if terms.shape[0] > 1 else np.full(len(best), np.inf, "f4")
    )
    return best[:, 0].copy(), np.tanh(margins / 2)
