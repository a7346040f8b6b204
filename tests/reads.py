"""Counting the reads of local files. On an object store, each would be a request."""

from contextlib import contextmanager
from unittest.mock import patch

from fsspec.implementations.local import LocalFileOpener


@contextmanager
def counted_reads():
    """Gives a list, which gets the size of each read that this process makes in the block."""
    sizes = []

    def counting(method):
        def call(file, *arguments):
            outcome = getattr(file.f, method)(*arguments)
            sizes.append(outcome if isinstance(outcome, int) else len(outcome))
            return outcome

        return patch.object(LocalFileOpener, method, call, create=True)

    with counting("read"), counting("readinto"):
        yield sizes
