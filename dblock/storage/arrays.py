"""Zarr arrays as tasks see them: a small handle that reads rows and writes whole chunks.

These are plain Zarr 3 arrays, which the zarr library opens. They are read and written here because
its reader fills a lost chunk in silently, and is slower: docs/architecture.md has the figure.
"""

import json
import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Self

import google_crc32c
import numpy as np
from numpy.typing import DTypeLike

from dblock.errors import StoreError
from dblock.storage import files
from dblock.storage.identity import Identity

CHECKSUM_BYTES = 4
_CHECKSUM_RESIDUE = 0x48674BC7  # the CRC-32C of any bytes that are followed by their own


@dataclass(frozen=True)
class ZarrArray:
    """An array at a URL, chunked by rows. Index it as NumPy's, or call `numpy.asarray`."""

    url: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunk_rows: int
    compressed: bool
    store: Identity | None = None
    """The identity of the store around it, if a user could replace that. Every read checks it."""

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
        rows_are: str | None = None,
    ) -> Self:
        """Write the metadata of an array. Compressed chunks carry a checksum too.

        ``rows_are`` names the first dimension. By default each is named after the array.
        """
        array = cls(
            url, tuple(shape), np.dtype(dtype), max(1, min(chunk_rows, shape[0])), compressed
        )
        names = [f"{url.rpartition('/')[2]}_{axis}" for axis in range(len(shape))]
        stated = array._metadata(fill_value) | {
            "dimension_names": [rows_are or names[0], *names[1:]]
        }
        files.write_bytes(f"{url}/zarr.json", json.dumps(stated).encode())
        return array

    @classmethod
    def save(cls, url: str, values: Any, chunk_rows: int, **options: Any) -> Self:
        """Write an array from anything that slices by rows."""
        array = cls.create(url, values.shape, values.dtype, chunk_rows, **options)
        for chunk in range(array.n_chunks):
            array.write_chunk(chunk, values[array.rows_of(chunk)])
        return array

    @classmethod
    def open(cls, url: str, store: Identity | None = None) -> Self:
        """The handle of an array that `create` made."""
        try:
            stated = json.loads(files.read_bytes(f"{url}/zarr.json"))
            rows = stated["chunk_grid"]["configuration"]["chunk_shape"][0]
            shape, dtype = tuple(stated["shape"]), np.dtype(stated["data_type"])
            return cls(url, shape, dtype, rows, len(stated["codecs"]) > 1, store)
        except (FileNotFoundError, ValueError, LookupError, TypeError) as error:
            raise damaged(url, "its description is missing or unreadable") from error

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def T(self) -> Any:
        """The transpose, as a dask array."""
        import dask.array

        return dask.array.from_array(self, (self.chunk_rows, *self.shape[1:])).T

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
        files.write_bytes(self._chunk_url(chunk), packed, checksum_of(packed))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        # Otherwise dask would read every value to name it.
        return self.url, self.shape, self.dtype.str, self.store and self.store.mark

    def __iter__(self) -> Iterator[Any]:
        for chunk in range(self.n_chunks):
            yield from self[self.rows_of(chunk)]

    def __getitem__(self, key: Any) -> Any:
        """What NumPy would give. Only the chunks that hold the rows are read, one at a time."""
        rows, *rest = (key or (...,)) if isinstance(key, tuple) else (key,)
        if rows is ... and len(rest) < self.ndim:
            rows, rest = slice(None), [..., *rest]
        if rows is None or rows is ... or (np.ndim(rows) > 1 and np.asarray(rows).dtype == bool):
            return self[:][key]
        if isinstance(rows, slice):
            wanted = range(len(self))[rows]
            if wanted.step == 1 and not rest:
                return self._run_of_rows(wanted.start, wanted.stop)
            if sum(np.ndim(index) > 0 for index in rest) < 2:
                return self._take(np.arange(wanted.start, wanted.stop, wanted.step), *rest)
            return self[rows][:, *rest]
        rows = np.asarray(rows)
        if rows.dtype.kind not in "iu" or not (np.abs(rows + 0.5) < len(self)).all():
            rows = np.arange(len(self))[rows if rows.size else []]  # a mask, or NumPy's own error
        distinct, places = np.unique(rows.astype(np.intp) % len(self), return_inverse=True)
        return self._take(distinct)[places.reshape(rows.shape), *rest]

    def _take(self, rows: np.ndarray, *columns: Any) -> np.ndarray:
        """Some rows, which ascend or descend, each indexed by ``columns``."""
        parts = [self[:0][:, *columns]]
        for run in np.split(rows, np.flatnonzero(np.diff(rows // self.chunk_rows)) + 1):
            if len(run):
                span = self.rows_of(int(run[0]) // self.chunk_rows)
                parts.append(self[span][run - span.start][:, *columns].copy())
        return np.concatenate(parts)

    def _run_of_rows(self, start: int, stop: int) -> np.ndarray:
        if stop <= start:
            return np.empty((0, *self.shape[1:]), self.dtype)
        chunks = range(start // self.chunk_rows, (stop - 1) // self.chunk_rows + 1)
        values = np.empty((len(chunks), self.chunk_rows, *self.shape[1:]), self.dtype)
        with self.store.reading() if self.store else nullcontext():
            for place, chunk in enumerate(chunks):
                try:
                    self._read_chunk(chunk, values[place : place + 1])
                except FileNotFoundError as error:
                    raise damaged(self.url, f"chunk {chunk} is missing") from error
        first = chunks[0] * self.chunk_rows
        return values.reshape(-1, *self.shape[1:])[start - first : stop - first]

    def _read_chunk(self, chunk: int, out: np.ndarray) -> None:
        if not self.compressed:
            if files.read_into(self._chunk_url(chunk), out.data.cast("B")) != out.nbytes:
                raise damaged(self.url, f"chunk {chunk} is cut off")
            return
        from numcodecs import blosc

        stored = files.read_bytes(self._chunk_url(chunk))
        if len(stored) <= CHECKSUM_BYTES or google_crc32c.value(stored) != _CHECKSUM_RESIDUE:
            raise damaged(self.url, f"chunk {chunk} is cut off or corrupt")
        blosc.decompress(memoryview(stored)[:-CHECKSUM_BYTES], out)

    def _metadata(self, fill_value: float) -> dict[str, Any]:
        codecs: list[dict[str, Any]] = [{"name": "bytes", "configuration": {"endian": "little"}}]
        if self.compressed:
            # lz4 decodes three times as fast as zstd, and a pass decodes every edge.
            blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
            blosc["typesize"] = self.dtype.itemsize
            codecs += [{"name": "blosc", "configuration": blosc}, {"name": "crc32c"}]
        fill = "NaN" if np.isnan(fill_value) else self.dtype.type(fill_value).real.item()
        chunk_shape = [int(self.chunk_rows), *map(int, self.shape[1:])]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(map(int, self.shape)),
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": [fill, 0] if self.dtype.kind == "c" else fill,
            "codecs": codecs,
            "attributes": {},
        }

    def _chunk_url(self, chunk: int) -> str:
        return f"{self.url}/c/{chunk}" + "/0" * (len(self.shape) - 1)


def write_group(url: str, attributes: dict[str, Any], within: dict[str, Any] | None = None) -> None:
    """Write the metadata of a Zarr group. ``within`` is its consolidated metadata, by path."""
    group: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if within:
        copies = {"kind": "inline", "must_understand": False, "metadata": within}
        group["consolidated_metadata"] = copies
    files.write_bytes(f"{url}/zarr.json", json.dumps(group, indent=1).encode())


def damaged(url: str, cause: str) -> StoreError:
    return StoreError(
        f"{files.redact(url)} is damaged: {cause}. Restore it from a copy, or import it again."
    )


def checksum_of(packed: bytes) -> bytes:
    return google_crc32c.value(packed).to_bytes(CHECKSUM_BYTES, "little")
