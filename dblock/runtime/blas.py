"""One BLAS thread in this process while any job runs, and the user's own number again afterwards.

Tasks are the parallelism, and one thread adds in the same order everywhere.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits = ExitStack()
_jobs = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Jobs may overlap, and end in any order. The last to end restores the limits."""
    global _jobs
    with _lock:
        _limits.enter_context(threadpool_limits(1, "blas"))  # It may find libraries that are new.
        _jobs += 1
    try:
        yield
    finally:
        with _lock:
            _jobs -= 1
            if not _jobs:
                _limits.close()
