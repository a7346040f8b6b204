"""The accuracy to expect on the unknown nodes, from known labels that were held back."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv

TAIL = 0.05 / 4  # Two ends for each of two rules, so that it holds for whichever is chosen.
WIDEST = 1 / 3  # A wider interval gets no single figure.


@dataclass(frozen=True)
class Accuracy:
    """A 95% interval, which takes the known nodes for a random sample of all."""

    low: float
    high: float
    expected: float | None

    @classmethod
    def of(cls, guesses: np.ndarray, truths: np.ndarray, lone: float, reached: float) -> Self:
        """From the guesses for the nodes that were held back.

        ``lone`` is the share of the known nodes that alone have their label, and so could not be
        held back. About that share of all nodes has a label that no known node has (Good and
        Turing), unless the user picked a node of each kind. So they count as wrong, but for the
        upper end. ``reached`` is the share of the unknown nodes that get a label at all.
        """
        if not (guessed := np.count_nonzero(guesses >= 0)):
            return cls(0.0, reached, None)
        right = np.count_nonzero(guesses == truths)
        wrong, untried = guessed - right, guessed * lone / (1 - lone)
        # Clopper and Pearson's interval
        low = betaincinv(right, wrong + untried + 1, TAIL) if right else 0
        high = betaincinv(right + untried + 1, wrong, 1 - TAIL) if wrong else 1
        expected = float(reached * right / (guessed + untried)) if high - low <= WIDEST else None
        return cls(float(reached * low), float(reached * high), expected)
