"""The inner loop of A·X: add rows of X, as a slab's entries name them.

The loop waits on memory, not on arithmetic. So rows of X are whole cache lines, each is
prefetched well before its turn, and four are added for each load and store of the sum.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float32, int32, int64, types, uint16, uint32, uint64, void
from numba.core import cgutils

from dblock.linalg.product.alignment import FLOATS_PER_LINE
from dblock.runtime.compiled import hand_written, kernel, prefetch, readonly

LOOKAHEAD_BYTES = 7168  # about as many cache misses as a core keeps in flight
CROWDED = 512  # A window with more of one row's entries than this is summed apart.


def _add_line_plainly(total: Any, x: Any, at: Any, starts: Any, weights: Any) -> None:
    for pair in range(len(starts)):
        for column in range(at, at + FLOATS_PER_LINE):
            stored = x[uint64(starts[pair] + column)]
            value = np.uint32(uint32(stored) << 16).view(np.float32) if x.itemsize == 2 else stored
            total[uint64(column)] += weights[pair] * value


@hand_written(_add_line_plainly)
def _add_line(_context: Any, total: Any, x: Any, at: Any, starts: Any, weights: Any) -> Any:
    """Add ``weight * x[start + at :]`` to one cache line of ``total``, for each pair in order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), FLOATS_PER_LINE)
        kind = ir.FunctionType(vector, [vector] * 3)
        fused = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.fmuladd.v{FLOATS_PER_LINE}f32"
        )

        def line(argument: int, offset: Any, of: Any = vector) -> Any:
            array = context.make_array(signature.args[argument])
            data = array(context, builder, arguments[argument]).data
            return builder.bitcast(builder.gep(data, [offset]), of.as_pointer())

        def load_x(offset: Any) -> Any:
            if x.dtype == float32:
                return builder.load(line(1, offset), align=4)
            halves = builder.load(
                line(1, offset, ir.VectorType(ir.IntType(16), FLOATS_PER_LINE)), align=2
            )
            words = ir.VectorType(cgutils.int32_t, FLOATS_PER_LINE)
            widened = builder.shl(builder.zext(halves, words), words([16] * FLOATS_PER_LINE))
            return builder.bitcast(widened, vector)

        def spread(number: Any) -> Any:
            single = builder.insert_element(vector(ir.Undefined), number, cgutils.int32_t(0))
            first_lane = ir.VectorType(cgutils.int32_t, FLOATS_PER_LINE)([0] * FLOATS_PER_LINE)
            return builder.shuffle_vector(single, single, first_lane)

        offset = arguments[2]
        running = builder.load(line(0, offset), align=4)
        pairs = (cgutils.unpack_tuple(builder, values) for values in arguments[3:])
        for start, weight in zip(*pairs, strict=True):
            row = load_x(builder.add(start, offset))
            running = builder.call(fused, [spread(weight), row, running])
        builder.store(running, line(0, offset), align=4)

    return void(total, x, at, starts, weights), generate


@kernel()
def _weight(weights: Any, entry: int) -> Any:
    if weights is None:
        return float32(1)
    return weights[uint64(entry)]


@kernel()
def _scattered_lines(width: int) -> np.ndarray:
    """Where a row's lines begin, in bit-reversed order: 0, 4, 2, 6, 1, 5, 3.

    Lines that are read in order make the processor fetch on past the row's end, in vain.
    """
    lines, size = np.zeros(2 * width // FLOATS_PER_LINE + 1, np.int64), 1
    while size * FLOATS_PER_LINE < width:
        for at in range(size):
            lines[at] *= 2
            lines[size + at] = lines[at] + FLOATS_PER_LINE
        size *= 2
    count = 0
    for at in range(size):
        lines[count] = lines[at]
        count += lines[at] < width
    return lines[:count]


@kernel()
def _add_rows(
    total: np.ndarray,
    x: np.ndarray,
    lines: np.ndarray,
    indices: np.ndarray,
    weights: Any,
    entry: int,
    stop: int,
) -> None:
    width, last = len(total), len(indices) - 1
    ahead = max(LOOKAHEAD_BYTES // (width * x.itemsize), 4)

    def start(of: int) -> int:
        return indices[uint64(of)] * width  # An unsigned index skips the test for a negative one.

    while entry + 4 <= stop:
        starts = start(entry), start(entry + 1), start(entry + 2), start(entry + 3)
        later = min(entry + ahead, last - 3)
        coming = start(later), start(later + 1), start(later + 2), start(later + 3)
        factors = (
            _weight(weights, entry),
            _weight(weights, entry + 1),
            _weight(weights, entry + 2),
            _weight(weights, entry + 3),
        )
        for at in lines:
            for row in coming:
                prefetch(x, row + at)
            _add_line(total, x, at, starts, factors)
        entry += 4
    for single in range(entry, stop):
        for at in lines:
            prefetch(x, start(min(single + ahead, last)) + at)
            _add_line(total, x, at, (start(single),), (_weight(weights, single),))


@kernel(
    *(
        void(
            readonly(int64),
            readonly(int32),
            weights,
            readonly(number),
            readonly(int64),
            float32[:, ::1],
        )
        for weights in (types.none, readonly(float32))
        for number in (float32, uint16)
    )
)
def multiply(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: Any,
    x: np.ndarray,
    windows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add a slab times X to ``out``. X is flat, float32 or bfloat16, with rows as wide as ``out``.

    Terms are added in the order of their columns, so a product that is taken a tile at a time
    has the same bits as one that is not. ``windows`` is that of the `Panel`.
    """
    part, lines = np.empty(out.shape[1], np.float32), _scattered_lines(out.shape[1])
    for row in range(len(indptr) - 1):
        entry, stop = indptr[row], indptr[row + 1]
        # One float32 sum of a hub's million terms would lose its last digits, and more.
        while stop - entry > CROWDED:
            window_end = windows[np.searchsorted(windows, indices[entry], side="right")]
            end = entry + np.searchsorted(indices[entry:stop], window_end)
            if end - entry > CROWDED:
                part[:] = 0
                _add_rows(part, x, lines, indices, weights, entry, end)
                out[row] += part
            else:
                _add_rows(out[row], x, lines, indices, weights, entry, end)
            entry = end
        _add_rows(out[row], x, lines, indices, weights, entry, stop)


@kernel(uint16[:, ::1](readonly(uint32, 2)))
def upper_halves(words: np.ndarray) -> np.ndarray:
    """The upper 16 bits of each word, rounded to the nearest."""
    flat, halves = words.ravel(), np.empty(words.size, np.uint16)
    for at in range(len(flat)):
        halves[at] = uint32(flat[at] + uint32(0x8000)) >> uint32(16)
    return halves.reshape(words.shape)
