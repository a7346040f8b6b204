"""The loop that every iterative solver runs in, so that any of them can be resumed."""

from collections.abc import Callable
from typing import Protocol, TypeVar


class State(Protocol):
    """All that an iteration hands to the next.

    It is a dataclass whose fields are tall arrays, NumPy arrays, numbers, text or None.
    """

    @property
    def done(self) -> bool: ...


S = TypeVar("S", bound=State)


def iterate(state: S, step: Callable[[S], S]) -> S:
    """Apply ``step`` until the state is done.

    A step must depend on its state alone. One that needs random numbers seeds them from a seed
    drawn before the loop and a counter in the state.
    """
    while not state.done:
        state = step(state)
    return state
