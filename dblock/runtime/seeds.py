"""Random numbers from whatever scikit-learn and NumPy take as a seed."""

import numpy as np

from dblock.errors import InputError

RandomState = int | np.random.Generator | np.random.RandomState | None


def generator(random_state: RandomState) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise InputError(
            "A seed (random_state) must be a whole number of 0 or more, a NumPy generator or None; "
            f"it is {random_state!r}."
        ) from error


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for tasks, or for another library."""
    return int(rng.integers(2**31 - 1))
