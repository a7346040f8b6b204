"""Zarr arrays of text, written from Arrow and read into it a chunk at a time.

The zarr library opens them. It is not used here because it holds four copies of each chunk.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import Column, text_array, to_arrow, to_numpy, whole
from dblock.graph.ids import TEXT
from dblock.graph.spool import cell_bytes, converted
from dblock.runtime.mapped import release_pages
from dblock.storage import files
from dblock.storage.arrays import CHECKSUM_BYTES, checksum_of, damaged

MOST_CHUNK_BYTES = 2**23
_CODECS = [
    {"name": "vlen-utf8", "configuration": {}},
    {"name": "zstd", "configuration": {"level": 0, "checksum": False}},
    {"name": "crc32c"},
]


def write_text(url: str, column: Column, most_rows: int) -> None:
    """Write a column as text, with its missing values empty. Long cells make shorter chunks."""
    from numcodecs import Zstd

    column = column if column.type == pa.string() else converted(column, TEXT)
    rows = _chunk_rows(cell_bytes(column), most_rows)
    stated = {
        "shape": [len(column)],
        "data_type": "string",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [rows]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "",
        "codecs": _CODECS,
        "dimension_names": ["row"],
        "attributes": {},
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    files.write_bytes(f"{url}/zarr.json", json.dumps(stated, indent=2).encode())
    for chunk, start in enumerate(range(0, len(column), rows)):
        packed = Zstd(level=0).encode(_encoded(column.slice(start, rows), rows))
        files.write_bytes(f"{url}/c/{chunk}", packed, checksum_of(packed))
        release_pages()


@dataclass(frozen=True)
class TextArray:
    """What `write_text` wrote."""

    url: str
    length: int
    chunk_rows: int
    checked: bool
    """Whether the chunks have checksums. Some early stores have none for text."""

    @classmethod
    def open(cls, url: str) -> Self | None:
        """The array at ``url``, or None if that does not hold text."""
        try:
            stated = json.loads(files.read_bytes(f"{url}/zarr.json"))
            rows = stated["chunk_grid"]["configuration"]["chunk_shape"][0]
            array = cls(url, stated["shape"][0], rows, _CODECS[-1] in stated["codecs"])
            return array if stated["data_type"] == "string" else None
        except (FileNotFoundError, ValueError, LookupError, TypeError) as error:
            raise damaged(url, "its description is missing or unreadable") from error

    def __iter__(self) -> Iterator[pa.Array]:
        """Each chunk's cells. An empty array has one empty chunk."""
        for chunk, start in enumerate(range(0, self.length, self.chunk_rows)):
            yield self._chunk(chunk)[: self.length - start]
        if not self.length:
            yield text_array([])

    def _chunk(self, chunk: int) -> pa.Array:
        from numcodecs import VLenBytes, Zstd

        try:
            packed = files.read_bytes(f"{self.url}/c/{chunk}")
            if self.checked:
                packed, checksum = packed[:-CHECKSUM_BYTES], packed[-CHECKSUM_BYTES:]
                if checksum != checksum_of(packed):
                    raise ValueError("The checksum differs.")
            cells = VLenBytes().decode(Zstd().decode(packed))
        except FileNotFoundError as error:
            raise damaged(self.url, f"chunk {chunk} is missing") from error
        except (ValueError, RuntimeError) as error:
            raise damaged(self.url, f"chunk {chunk} is cut off or corrupt") from error
        return text_array(cells.tolist())


def _chunk_rows(sizes: np.ndarray, most: int) -> int:
    rows = max(min(len(sizes), most), 1)
    while rows > 1:
        starts = np.arange(0, len(sizes), rows)
        if np.add.reduceat(sizes, starts, dtype=np.int64).max() <= MOST_CHUNK_BYTES:
            break
        rows //= 2
    return rows


def _encoded(cells: Column, rows: int) -> bytes:
    """The number of cells, and then each after its length. Empty ones fill a last chunk."""
    nothing = text_array([b""]).cast(pa.large_binary())[0]
    cells = whole(cells).cast(pa.large_binary()).fill_null(nothing)
    lengths = to_arrow(to_numpy(pc.binary_length(cells)).astype("<u4")).view(pa.binary(4))
    joined = pc.binary_join_element_wise(lengths.cast(pa.large_binary()), cells, nothing)
    _, offsets, letters = joined.buffers()
    used = letters[: int(np.frombuffer(offsets, np.int64)[len(cells)])]
    return b"".join([rows.to_bytes(4, "little"), used, bytes(4 * (rows - len(cells)))])
