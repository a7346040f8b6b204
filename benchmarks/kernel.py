"""The kernel on one thread, beside SciPy and beside the machine's read bandwidth."""

import numpy as np
from scipy import sparse

from benchmarks.measure import seconds, table
from dblock.linalg.product.adjacency import to_bfloat16
from dblock.linalg.product.alignment import aligned_zeros
from dblock.linalg.product.kernel import multiply
from dblock.runtime.compiled import kernel

NODES, DEGREE, WIDTH, ROUNDS = 900_000, 60, 112, 3


@kernel()
def read_all(words: np.ndarray) -> int:
    folded = np.uint64(0)
    for at in range(len(words)):
        folded ^= words[at]
    return folded


def main() -> None:
    rng = np.random.default_rng(0)
    indices = np.sort(rng.integers(NODES, size=(NODES, DEGREE), dtype=np.int32)).ravel()
    indptr, weights = np.arange(NODES + 1) * DEGREE, rng.random(len(indices), np.float32)
    matrix = sparse.csr_array((weights, indices, indptr.astype(np.int32)))
    x, out = aligned_zeros(NODES, WIDTH), aligned_zeros(NODES, WIDTH)
    x[:] = rng.random(x.shape, np.float32)
    rough = aligned_zeros(NODES, WIDTH, np.uint16)
    rough[:] = to_bfloat16(x)
    windows = np.array([NODES])
    multiply(indptr, indices, weights, x.ravel(), windows, out)
    np.testing.assert_allclose(out[:1000], matrix[:1000] @ x, rtol=1e-5)

    words = x.ravel().view(np.uint64)
    read_all(words)
    contenders = {
        "SciPy, float32": lambda: matrix @ x,
        "reading as many bytes in order": lambda: [read_all(words) for _ in range(DEGREE)],
        "dblock, weighted": lambda: multiply(indptr, indices, weights, x.ravel(), windows, out),
        "dblock, unweighted": lambda: multiply(indptr, indices, None, x.ravel(), windows, out),
        "dblock, unweighted, X in 16 bits": lambda: multiply(
            indptr, indices, None, rough.ravel(), windows, out
        ),
    }
    times = np.array([list(map(seconds, contenders.values())) for _ in range(ROUNDS)]).T
    rows = [
        [name, f"{np.median(own):.2f} s", f"{np.median(times[0] / own):.1f}", f"{share:.0%}"]
        for name, own, share in zip(contenders, times, np.median(times[1] / times, 1), strict=True)
    ]
    print(table(["", "time", "speed over SciPy's", "speed over reading's"], rows))
    print(f"Read bandwidth: {DEGREE * x.nbytes / np.median(times[1]) / 1e9:.1f} GB/s")


if __name__ == "__main__":
    main()
