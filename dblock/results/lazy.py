"""An embedding as a dask array."""

from typing import Any

from dblock.storage.arrays import ZarrArray
from dblock.tall.export import CHUNK_BYTES


def as_dask(embedding: Any) -> Any:
    import dask.array

    if not isinstance(embedding, ZarrArray):
        rows = CHUNK_BYTES // max(embedding[:1].nbytes, 1)
        return dask.array.from_array(embedding, (max(rows, 1), -1), name=False)
    return dask.array.from_array(_Handle(embedding), (embedding.chunk_rows, -1), name=False)


class _Handle:
    """It keeps an array's scratch space alive. In a task it is only the array's address."""

    def __init__(self, array: ZarrArray) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> Any:
        return self.array[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrArray, tuple(getattr(self.array, name) for name in ZarrArray.__match_args__)
