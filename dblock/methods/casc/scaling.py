"""From covariates as people have them to the matrix X, saying what is done to each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dblock.errors import InputError
from dblock.graph.csr import Cuts
from dblock.methods.casc.covariate_matrix import CovariateMatrix, dense_rows, sparse_rows
from dblock.readers.nodes.covariates import Covariates, listed
from dblock.runtime.job import current_job, note
from dblock.tall.array import Tall

# Numbers count as sparse when at most this share is not 0. Scaling such columns to one variance
# would give the rarest values the most weight.
SPARSE_SHARE = 0.2
FEWEST_SPARSE_COLUMNS = 5
# Text with more distinct values than this share of its cells is a name, and not a category.
NAMING_SHARE = 0.9
RESIDENT_SHARE = 0.02  # of the budget. The solver's plan does not count X, so more is spilled.


@dataclass(frozen=True)
class _ColumnStatistics:
    """For each column of numbers."""

    names: np.ndarray
    known: np.ndarray
    filled: np.ndarray
    """How many known values are not 0."""
    lowest: np.ndarray
    highest: np.ndarray
    means: np.ndarray


def covariate_matrix(
    covariates: Covariates, cuts: Cuts, scale: bool
) -> tuple[CovariateMatrix, np.ndarray]:
    """X, and which nodes have any covariate. Without ``scale``, values stay as they are."""
    dense, known, counts = _numbers(covariates, cuts, scale)
    parts, mixings = [sparse.csr_array((cuts[-1], 0))], [sparse.eye_array(dense.width)]
    if counts is not None:
        known = known | (np.diff(counts.indptr) > 0)
        parts.append(counts)
        mixings.append(sparse.eye_array(counts.shape[1]))
    for name, codes in covariates.categories.items():
        if (dummies := _dummies(name, codes)) is None:
            continue
        present = codes >= 0
        known = known | present
        # A last column marks the rows that have a value, and so carries the means to just those.
        parts += [dummies, sparse.csr_array(present[:, None])]
        means = np.bincount(codes[present])[None] / present.sum() * scale
        mixings.append(sparse.vstack([sparse.eye_array(means.size), sparse.csr_array(-means)]))
    if not known.any():
        raise InputError(
            "No covariate tells any nodes apart: each is constant, missing, or a name. Give "
            "others, or cluster by the graph alone with --method regularized "
            "(RegularizedSpectral)."
        )
    beside = sparse.hstack(parts, format="csr", dtype=np.float32)
    return CovariateMatrix(
        dense, sparse_rows(beside, cuts), sparse.block_diag(mixings, "csr")
    ), known


def _numbers(covariates: Covariates, cuts: Cuts, scale: bool) -> tuple[Tall, np.ndarray, Any]:
    """The dense columns, the nodes that have a value in one, and the sparse columns or None."""
    matrix, names = covariates.numbers, np.array(covariates.names, object)
    nothing = Tall.random(cuts, 0, 0), np.zeros(cuts[-1], bool)
    if not len(names):
        return *nothing, None
    if sparse.issparse(matrix):
        if _is_sparse(matrix.count_nonzero(), matrix.shape):
            return *nothing, _counts(matrix, names, scale)
        matrix = matrix.toarray()
    raw = dense_rows(matrix, cuts)
    statistics = _column_statistics(raw, names)
    # In a table, a full column such as a coordinate may stand among sparse ones.
    thin = statistics.filled <= len(raw) / 2 if covariates.is_table else np.ones(len(names), bool)
    if not _is_sparse(statistics.filled[thin].sum(), (len(raw), int(thin.sum()))):
        return *_quantities(raw, statistics, np.ones(len(names), bool), scale), None
    counts = sparse.vstack(raw.columns(thin).collect(_to_sparse), "csr")
    return *_quantities(raw, statistics, ~thin, scale), _counts(counts, names[thin], scale)


def _is_sparse(filled: int, shape: tuple[int, int]) -> bool:
    return shape[1] >= FEWEST_SPARSE_COLUMNS and filled <= SPARSE_SHARE * shape[0] * shape[1]


def _column_statistics(raw: Tall, names: np.ndarray) -> _ColumnStatistics:
    known, filled, lowest, highest, sums = map(np.array, zip(*raw.collect(_tally), strict=True))
    _refuse_infinite(names[(lowest.min(axis=0) == -np.inf) | (highest.max(axis=0) == np.inf)])
    means = sums.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return _ColumnStatistics(
        names, known.sum(0), filled.sum(0), lowest.min(0), highest.max(0), means
    )


def _quantities(
    raw: Tall, statistics: _ColumnStatistics, wanted: np.ndarray, scale: bool
) -> tuple[Tall, np.ndarray]:
    """The wanted columns that vary, and the nodes that have a value in one."""
    used = wanted & (statistics.lowest < statistics.highest)
    if len(idle := statistics.names[wanted & ~used]):
        note(f"Covariates {listed(idle)}: left out, since the values do not vary.")
    raw, means = raw.columns(used), statistics.means[used]
    if not used.any():
        return Tall.random(raw.cuts, 0, 0), np.zeros(len(raw), bool)
    done = "centred and scaled" if scale else "as given"
    if missing := int((len(raw) - statistics.known[used]).sum()):
        done += f"; {missing:,} missing values set to the mean"
    note(f"Covariates {listed(statistics.names[used])}: numbers, {done}.")
    known = raw.map(_has_values).to_numpy()
    units = (means, np.sqrt(raw.sum(_squares, means) / statistics.known[used])) if scale else (0, 1)
    dense = raw.map(_standardized, means, *units)
    large = dense.nbytes > RESIDENT_SHARE * current_job().budget
    return dense.spill() if large else dense.keep(), known


def _counts(matrix: Any, names: np.ndarray, scale: bool) -> Any:
    """TF-IDF: a rare column says more than a common one, and a long row no more than a short."""
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    _refuse_infinite(names[matrix.indices[np.isinf(matrix.data)]])
    gaps = np.isnan(matrix.data)
    matrix.data[gaps] = 0
    matrix.eliminate_zeros()
    if not matrix.nnz:
        note(f"Covariates {listed(names)}: left out, since all values are 0 or missing.")
        return None
    done = "weighted by TF-IDF, with rows of length 1" if scale else "as given"
    done += f"; {gaps.sum():,} missing values set to 0" if gaps.any() else ""
    note(f"Covariates {listed(names)}: sparse counts, {done}.")
    if scale:
        frequencies = np.bincount(matrix.indices)
        matrix.data *= 1 + np.log((1 + matrix.shape[0]) / (1 + frequencies))[matrix.indices]
        matrix.data /= np.repeat(np.sqrt(matrix.power(2).sum(axis=1)), np.diff(matrix.indptr))
    return matrix


def _dummies(name: str, codes: np.ndarray) -> Any:
    present, levels = codes >= 0, int(codes.max()) + 1
    if levels < 2 or levels > NAMING_SHARE * present.sum():
        reason = "the values do not vary" if levels < 2 else "nearly every node has its own value"
        note(f"Covariate {name}: left out, since {reason}.")
        return None
    missing = "" if present.all() else f"; {(~present).sum():,} missing values are in none"
    note(f"Covariate {name}: {levels:,} categories, as dummies{missing}.")
    entries = np.ones(present.sum(), np.float32), codes[present], np.append(0, present.cumsum())
    return sparse.csr_array(entries, (len(codes), levels))


def _refuse_infinite(names: np.ndarray) -> None:
    if len(names):
        raise InputError(
            f"The covariate {names[0]} has an infinite value. Replace it, or leave it empty."
        )


def _tally(block: np.ndarray) -> tuple[np.ndarray, ...]:
    block = block.astype(np.float64)
    known = ~np.isnan(block)
    return (
        known.sum(axis=0),
        (known & (block != 0)).sum(axis=0),
        block.min(axis=0, where=known, initial=np.inf),
        block.max(axis=0, where=known, initial=-np.inf),
        block.sum(axis=0, where=np.isfinite(block)),
    )


def _to_sparse(block: np.ndarray) -> Any:
    return sparse.csr_array(block.astype(np.float64))


def _has_values(block: np.ndarray) -> np.ndarray:
    return ~np.isnan(block).all(axis=1)


def _squares(block: np.ndarray, means: np.ndarray) -> np.ndarray:
    return np.nansum((block - means) ** 2, axis=0)


def _standardized(block: np.ndarray, fill: np.ndarray, centre: Any, unit: Any) -> np.ndarray:
    return ((np.where(np.isnan(block), fill, block) - centre) / unit).astype(np.float32, order="C")
