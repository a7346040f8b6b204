"""The loop that every iterative solver runs in, so that any of them can be resumed.

A loop is known by its name, after those of the stages that it runs in. A resumed fit looks for a
saved state under that name, and a finished loop returns at once.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TypeVar

from dblock.resume.states import LoopFolders, LoopState
from dblock.runtime.job import current_job

S = TypeVar("S", bound=LoopState)


@dataclass(frozen=True)
class _Scope:
    folders: LoopFolders | None
    stages: tuple[str, ...] = ()
    taken: set[str] = field(default_factory=set)


_scope: ContextVar[_Scope | None] = ContextVar("loops", default=None)


def iterate(name: str, state: S, step: Callable[[S], S]) -> S:
    """Apply ``step`` until the state is done, saving each state if the fit has a checkpoint folder.

    A step must depend on its state alone. One that needs random numbers seeds them from a seed
    drawn before the loop and a counter in the state.
    """
    saved = None
    if scope := _scope.get():
        if (name := ".".join([*scope.stages, name])) in scope.taken:
            raise RuntimeError(f"Two loops of one fit are called {name}. Give each its own stage.")
        scope.taken.add(name)
        if saved := scope.folders and scope.folders.loop(name):
            state = saved.resume(state)
    while not state.done:
        current_job().regroup()
        with saving_loops(saved.inner_loops() if saved else None):
            state = step(state)
        if saved:
            saved.save(state)
    return state


def saving_loops(folders: LoopFolders | None) -> AbstractContextManager[None]:
    """Begin a fit, or a step of a loop. Within it, no two loops may have one name."""
    return _within(_Scope(folders))


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Tell the loops within a block from others of their kind in the same fit."""
    scope = _scope.get()
    with _within(replace(scope, stages=(*scope.stages, name))) if scope else nullcontext():
        yield


@contextmanager
def _within(scope: _Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)
