"""Where a spectrum bends."""

import numpy as np


def elbows(values: np.ndarray, count: int) -> list[int]:
    """Zhu and Ghodsi's elbows of falling values, each as the number of values up to it.

    An elbow is the likeliest split into two normal samples of one variance. The next is sought
    among the values after it.
    """
    bends = [0]
    while len(bends) <= count and len(rest := values[bends[-1] :]):
        within = [_scatter(rest[:cut]) + _scatter(rest[cut:]) for cut in range(1, len(rest))]
        bends.append(bends[-1] + 1 + int(np.argmin(within or [0])))
    return bends[1:]


def _scatter(values: np.ndarray) -> float:
    return float(values.var() * len(values))
