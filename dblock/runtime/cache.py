"""What a job keeps from one pass to the next."""

from collections.abc import Hashable
from typing import Any


class Cache(dict[Hashable, Any]):
    """Slabs and tiles, with the bytes that they take on all workers together."""

    def __init__(self) -> None:
        self._charges: dict[Hashable, int] = {}

    @property
    def nbytes(self) -> int:
        return sum(self._charges.values())

    def charge(self, key: Hashable, nbytes: int) -> None:
        self._charges[key] = nbytes

    def drop(self, key: Hashable) -> None:
        self.pop(key, None)
        self._charges.pop(key, None)

    def clear(self) -> None:
        super().clear()
        self._charges.clear()
