"""The loop that every iterative solver runs in, so that any of them can be resumed."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Protocol, TypeVar

from dblock.linalg.checkpoints import active_checkpoints


class State(Protocol):
    """All that an iteration hands to the next.

    It is a dataclass whose fields are tall arrays, NumPy arrays, numbers, text or None.
    """

    @property
    def done(self) -> bool: ...


S = TypeVar("S", bound=State)


def iterate(state: S, step: Callable[[S], S]) -> S:
    """Apply ``step`` until the state is done, saving each state if the fit has a checkpoint folder.

    A step must depend on its state alone. One that needs random numbers seeds them from a seed
    drawn before the loop and a counter in the state.
    """
    checkpoints = active_checkpoints()
    saved = None if checkpoints is None else checkpoints.next_loop()
    if saved is not None:
        state = saved.resume(state)
    while not state.done:
        with nullcontext() if saved is None else saved.inner_loops():
            state = step(state)
        if saved is not None:
            saved.save(state)
    return state
