"""From covariates as people have them to the matrix X, saying what is done to each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dblock.errors import InputError
from dblock.graph.csr import Cuts
from dblock.methods.casc.column_statistics import ColumnStatistics
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.pieces import Piece, in_pieces
from dblock.readers.nodes.covariates import Covariates, listed
from dblock.runtime.job import current_job, note
from dblock.storage import files
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks

# Numbers count as sparse when at most this share is not 0. Scaling such columns to one variance
# would give the rarest values the most weight.
SPARSE_SHARE = 0.2
FEWEST_SPARSE_COLUMNS = 5
# The words of long texts fill up to half of their columns, and a common word most of its own.
FEWEST_WORDS, WORDS_SHARE = 64, 0.9
# Text with more distinct values than this share of its cells is a name, and not a category.
NAMING_SHARE = 0.9


@dataclass(frozen=True)
class _Quantities:
    """Dense columns, each of which becomes (value - centre) / unit."""

    columns: np.ndarray
    means: np.ndarray
    centres: Any = 0
    units: Any = 1


@dataclass(frozen=True)
class _Counts:
    """Sparse columns. With ``rarities`` they are weighted by those, and rows get length 1."""

    columns: np.ndarray
    rarities: np.ndarray | None = None


def covariate_matrix(
    covariates: Covariates, cuts: Cuts, scale: bool, words: bool = False
) -> CovariateMatrix:
    """X. Without ``scale``, values stay as they are. With ``words``, fuller counts are sparse."""
    n, present, folder = cuts[-1], covariates.rows >= 0, current_job().scratch.new("covariates")
    raw = in_pieces(covariates.numbers, covariates.rows, cuts, f"{folder}/raw")
    statistics = ColumnStatistics.of(raw, int(present.sum()))
    names, columns = np.array(covariates.names, object), np.array(covariates.columns, int)
    infinite = (statistics.lowest == -np.inf) | (statistics.highest == np.inf)
    if len(refused := names[columns[infinite[columns]]]):
        raise InputError(
            f"The covariate {refused[0]} has an infinite value. Replace it, or leave it empty."
        )

    thin = _sparse_columns(statistics, columns, n, covariates.is_table, words)
    quantities = _quantities(raw, statistics, np.setdiff1d(columns, thin), names, n, scale)
    counts = _counts(statistics, thin, names, n, scale)
    categories = [
        column for name, column in covariates.categories.items() if _is_category(name, column)
    ]
    if not (len(quantities.columns) or len(counts.columns) or categories):
        raise InputError(
            "No covariate tells any nodes apart: each is constant, missing, or a name. Give "
            "others, or leave the covariates out to cluster by the graph alone."
        )

    levels = [int(column.max()) + 1 for column in categories]
    codes = Tall.of(np.column_stack([present, *categories]), cuts)
    slabs = raw.collect(_scaled_slab, codes, quantities, counts, levels, folder)
    files.remove(f"{folder}/raw")
    pieces, known = zip(*slabs, strict=True)
    mixings = [sparse.eye_array(len(quantities.columns) + len(counts.columns))]
    for column in categories:
        means = np.bincount(column[column >= 0])[None] / (column >= 0).sum() * scale
        mixings.append(sparse.vstack([sparse.eye_array(means.size), sparse.csr_array(-means)]))
    entries = n * (len(quantities.columns) + 2 * len(levels)) + statistics.filled[thin].sum()
    mixing = sparse.block_diag(mixings, "csr")
    return CovariateMatrix(Blocks(pieces), cuts, mixing, int(entries), np.concatenate(known))


def _sparse_columns(
    statistics: ColumnStatistics, columns: np.ndarray, n: int, is_table: bool, words: bool
) -> np.ndarray:
    """In a table, a full column such as a coordinate may stand among the sparse ones."""
    shares, lowest = statistics.filled[columns] / n, statistics.lowest[columns]
    if words and (is_table or not (lowest < 0).any()):
        marks = (shares <= WORDS_SHARE) | (statistics.highest[columns] <= 1)
        counts = (lowest == 0) & marks if is_table else np.ones(len(columns), bool)
        if counts.sum() >= FEWEST_WORDS and shares[counts].mean() <= 0.5:
            return columns[counts]
    thin = shares <= (0.5 if is_table else 1)
    is_sparse = thin.sum() >= FEWEST_SPARSE_COLUMNS and shares[thin].mean() <= SPARSE_SHARE
    return columns[thin & is_sparse]


def _quantities(
    raw: Blocks,
    statistics: ColumnStatistics,
    wanted: np.ndarray,
    names: np.ndarray,
    n: int,
    scale: bool,
) -> _Quantities:
    """The wanted columns whose values vary, with their centres and units."""
    varies = statistics.lowest[wanted] < statistics.highest[wanted]
    if not varies.all():
        note(
            f"Covariates {listed(names[wanted[~varies]])}: left out, since the values do not vary."
        )
    used, means = wanted[varies], statistics.means[wanted[varies]]
    if not len(used):
        return _Quantities(used, means)
    done = "centred and scaled" if scale else "as given"
    if missing := int((n - statistics.known[used]).sum()):
        done += f"; {missing:,} missing values set to the mean"
    note(f"Covariates {listed(names[used])}: numbers, {done}.")
    units = (means, statistics.deviations(raw)[used]) if scale else (0, 1)
    return _Quantities(used, means, *units)


def _counts(
    statistics: ColumnStatistics, wanted: np.ndarray, names: np.ndarray, n: int, scale: bool
) -> _Counts:
    """TF-IDF: a rare column says more than a common one, and a long row no more than a short."""
    if not statistics.filled[wanted].any():
        if len(wanted):
            note(f"Covariates {listed(names[wanted])}: left out, since all are 0 or missing.")
        return _Counts(wanted[:0])
    done = "weighted by TF-IDF, with rows of length 1" if scale else "as given"
    if missing := int((n - statistics.known[wanted]).sum()):
        done += f"; {missing:,} missing values set to 0"
    note(f"Covariates {listed(names[wanted])}: sparse counts, {done}.")
    return _Counts(wanted, 1 + np.log((1 + n) / (1 + statistics.filled[wanted])) if scale else None)


def _is_category(name: str, codes: np.ndarray) -> bool:
    present, levels = codes >= 0, int(codes.max()) + 1
    if levels < 2 or levels > NAMING_SHARE * present.sum():
        reason = "the values do not vary" if levels < 2 else "nearly every node has its own value"
        note(f"Covariate {name}: left out, since {reason}.")
        return False
    missing = "" if present.all() else f"; {(~present).sum():,} missing values are in none"
    note(f"Covariate {name}: {levels:,} categories, as dummies{missing}.")
    return True


def _scaled_slab(
    raw: Sequence[Piece],
    codes: np.ndarray,
    quantities: _Quantities,
    counts: _Counts,
    levels: list[int],
    folder: str,
) -> tuple[list[Piece], np.ndarray]:
    """The pieces of X, and the rows that have a value. ``codes`` begins with who has a row."""
    pieces, known = [], []
    for piece in raw:
        matrix, (present, *categories) = piece.load()[1], codes[piece.rows].T
        values = matrix[:, quantities.columns].toarray()
        is_missing = np.isnan(values) | (present == 0)[:, None]
        dense = (
            np.where(is_missing, quantities.means, values) - quantities.centres
        ) / quantities.units
        parts = [_weighted(matrix, counts), *map(_dummies, categories, levels)]
        beside = sparse.hstack(parts, format="csr", dtype=np.float32)
        url = f"{folder}/{piece.url.rpartition('/')[2]}"
        pieces.append(Piece.save(url, piece.rows, dense, beside))
        known.append(~is_missing.all(axis=1) | (np.diff(beside.indptr) > 0))
    return pieces, np.concatenate(known)


def _weighted(matrix: Any, counts: _Counts) -> Any:
    matrix = matrix[:, counts.columns]
    matrix.data[np.isnan(matrix.data)] = 0
    matrix.eliminate_zeros()
    if counts.rarities is not None:
        matrix.data *= counts.rarities[matrix.indices]
        matrix.data /= np.repeat(np.sqrt(matrix.power(2).sum(axis=1)), np.diff(matrix.indptr))
    return matrix


def _dummies(codes: np.ndarray, levels: int) -> Any:
    """A last column marks the rows that have a value, and so carries the means to just those."""
    present = codes >= 0
    columns = np.column_stack([codes[present], np.full(present.sum(), levels)]).ravel()
    entries = np.ones(len(columns)), columns, 2 * np.append(0, present.cumsum())
    return sparse.csr_array(entries, (len(codes), levels + 1))
