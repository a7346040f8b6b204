"""Zarr arrays as tasks see them: a small handle that reads rows and writes whole chunks.

The zarr library writes the metadata. Chunks are read and written here, with the same codecs,
because zarr's own reader fills a lost chunk in silently, and copies each chunk on its way
through an event loop.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import google_crc32c
import numpy as np
from numpy.typing import DTypeLike

from dblock.errors import StoreError
from dblock.runtime import files

_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class ZarrArray:
    """An array at a URL, chunked by rows. Slice it, or convert it with `numpy.asarray`."""

    url: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunk_rows: int
    compressed: bool

    @classmethod
    def create(
        cls,
        url: str,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        chunk_rows: int,
        *,
        compressed: bool = True,
        fill_value: float = 0,
    ) -> Self:
        """Write the metadata of an array. Compressed chunks carry a checksum too."""
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        chunk_rows = max(1, min(chunk_rows, shape[0]))
        # lz4 decodes three times as fast as zstd, and a pass decodes every edge.
        codecs = [BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()]
        zarr.create_array(
            url,
            shape=shape,
            dtype=dtype,
            chunks=(chunk_rows, *shape[1:]),
            compressors=codecs if compressed else None,
            fill_value=fill_value,
            overwrite=True,
        )
        return cls(url, tuple(shape), np.dtype(dtype), chunk_rows, compressed)

    @classmethod
    def save(cls, url: str, values: Any, chunk_rows: int, **options: Any) -> Self:
        """Write an array from anything that slices by rows."""
        array = cls.create(url, values.shape, values.dtype, chunk_rows, **options)
        for chunk in range(array.n_chunks):
            array.write_chunk(chunk, values[array.rows_of(chunk)])
        return array

    @classmethod
    def open(cls, url: str) -> Self:
        """The handle of an array that `create` made."""
        import zarr

        try:
            array = zarr.open_array(url, mode="r")
        except (FileNotFoundError, ValueError) as error:
            raise damaged(url, "its description is missing or unreadable") from error
        return cls(url, array.shape, array.dtype, array.chunks[0], bool(array.compressors))

    @property
    def n_chunks(self) -> int:
        return -(-len(self) // self.chunk_rows)

    def rows_of(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_rows, min((chunk + 1) * self.chunk_rows, len(self)))

    def write_chunk(self, chunk: int, values: np.ndarray) -> None:
        """Write one chunk, whole. Two writers of parts of a chunk would lose each other's rows."""
        values = np.ascontiguousarray(values, self.dtype)
        if missing := self.chunk_rows - len(values):
            values = np.concatenate([values, np.zeros((missing, *self.shape[1:]), self.dtype)])
        if not self.compressed:
            files.write_bytes(self._chunk_url(chunk), values.data.cast("B"))
            return
        from numcodecs import blosc

        packed = blosc.compress(values, b"lz4", 5, blosc.SHUFFLE)
        files.write_bytes(self._chunk_url(chunk), packed, _checksum(packed))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, step = rows.indices(len(self))
        if step != 1:
            raise IndexError("A stored array is read in runs of consecutive rows.")
        if stop <= start:
            return np.empty((0, *self.shape[1:]), self.dtype)
        chunks = range(start // self.chunk_rows, (stop - 1) // self.chunk_rows + 1)
        values = np.empty((len(chunks), self.chunk_rows, *self.shape[1:]), self.dtype)
        for place, chunk in enumerate(chunks):
            try:
                files.patiently(partial(self._read_chunk, chunk, values[place : place + 1]))
            except FileNotFoundError as error:
                raise damaged(self.url, f"chunk {chunk} is missing") from error
        first = chunks[0] * self.chunk_rows
        return values.reshape(-1, *self.shape[1:])[start - first : stop - first]

    def _read_chunk(self, chunk: int, out: np.ndarray) -> None:
        filesystem, path = files.locate(self._chunk_url(chunk))
        if not self.compressed:
            with filesystem.open(path, "rb") as file:
                if file.readinto(out.data.cast("B")) != out.nbytes:
                    raise damaged(self.url, f"chunk {chunk} is cut off")
            return
        from numcodecs import blosc

        stored = filesystem.cat_file(path)
        packed = stored[:-_CHECKSUM_BYTES]
        if not packed or _checksum(packed) != stored[-_CHECKSUM_BYTES:]:
            raise damaged(self.url, f"chunk {chunk} is cut off or corrupt")
        blosc.decompress(packed, out)

    def _chunk_url(self, chunk: int) -> str:
        return f"{self.url}/c/{chunk}" + "/0" * (len(self.shape) - 1)


def damaged(url: str, cause: str) -> StoreError:
    return StoreError(
        f"{files.redact(url)} is damaged: {cause}. Restore it from a copy, or import it again."
    )


def _checksum(packed: bytes) -> bytes:
    return google_crc32c.value(packed).to_bytes(_CHECKSUM_BYTES, "little")
