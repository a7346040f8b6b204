"""The kinds of file that dblock writes: their suffixes, and how an earlier one is recognised."""

import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

import fsspec

from dblock.errors import InputError
from dblock.storage import files

START_BYTES = 2**20  # enough for the header of the distances between 10,000 graphs
_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}
# CIFTI is another format than NIfTI, and says so with a suffix of two parts.
_CIFTI = r"\.[dp]+(label|scalar|tseries|conn)\.nii"
_SUFFIXES = re.compile(
    rf"(?P<format>{_CIFTI}|\.label\.gii|\.[^./]+?)??(?P<compression>\.(gz|bz2|xz))?$"
)
# A few words and no cells: what `echo` leaves to reserve a name.
_PLACEHOLDER = rb"([A-Za-z][\w .-]{0,79})?\r?\n?\Z"
# How dblock's tables begin. Edge lists, matrices and node tables begin otherwise.
_TABLE_STARTS = rb"""(?x)
      node,(side,)?((send_)?cluster|label,confidence|x1)\b  # labels, or an embedding
    | (side,)?(cluster|value),size\b  # a description of clusters
    | kind,node,cluster\b | graph,.*\bstands_out\b  # a cohort's differences, or its graphs
    | graph,(?P<name>[^,\n]*),.*\n(?P=name),  # its distances
"""
# The intent 1002 means labels. An atlas may have it too, but the programs that make atlases fill in
# the description, or add an extension with the regions' names.
_LABEL_IMAGE = rb"""(?sx)
      .{68} \xea\x03 .{78} \0{104} .{92} n\+1\0 \0  # NIfTI-1: intent, descrip, magic, extension
    | .{4} n\+2\0 .{232} \0{104} .{160} \xea\x03 .{34} \0  # NIfTI-2, which has its magic first
    | .{328} embedding\0{7} n\+1\0 | .{4} n\+2\0 .{500} embedding\0  # by the intent's name
"""
# An embedding is float32, and has fewer columns than rows, where a square array may be a graph.
_EMBEDDING = rb"(?s)\x93NUMPY.{,20}'<f4'.{,60}\((\d+), (?!\1\))\d+\)"
# A store is a folder, whose name may end in anything that does not promise another format.
_FILE_SUFFIXES = re.compile(
    r"\.(csv|tsv|txt|parquet|feather|xlsx?|json|html?|np[yz]|mat|mtx|h5(ad)?|hdf5|[ng]ii|graphml"
    rf"|gml|gexf|pkl|rds|loom|mgz|annot|pdf|png|svg|zip|tar|label\.gii)|{_CIFTI}"
)


@dataclass(frozen=True)
class Kind:
    name: str
    suffixes: tuple[str, ...]
    """The endings before any of a compression. An empty one lets a name have none."""
    compressions: tuple[str, ...]
    advice: str
    """The suffixes that a refusal recommends."""
    start: bytes
    """A pattern for the first bytes of such a file."""
    read_start: Callable[[IO[bytes]], bytes] = lambda stream: stream.read(START_BYTES)

    def check_name(self, file: files.Location) -> None:
        suffix, compression = _suffixes(file)
        if suffix not in self.suffixes or compression not in ("", *self.compressions):
            asked = f"as {suffix}{compression}" if suffix or compression else "with no suffix"
            raise InputError(
                f"Cannot write {files.redact(file)}: dblock does not write {self.name} {asked}. "
                f"Name it {self.advice}."
            )

    def may_replace(self, file: files.Location) -> bool:
        """Whether an existing file is of this kind, or only reserves the name."""
        suffix, compression = format_of(file)
        filesystem, path = files.locate(file)
        with filesystem.open(path, "rb", block_size=START_BYTES) as stream:
            start = stream.read(128)
            if not start or (suffix and re.match(_PLACEHOLDER, start)):
                return True
            stream.seek(0)
            try:
                unpacked = fsspec.compression.compr[compression](stream, mode="rb")
                return bool(re.match(self.start, self.read_start(unpacked)))
            except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error):
                return False


def check_store_name(store: files.Location, kind: str) -> None:
    suffix, compression = _suffixes(files.redact(store).rstrip("/"))
    if compression or _FILE_SUFFIXES.fullmatch(suffix):
        raise InputError(
            f"Cannot write {files.redact(store)}: dblock writes a {kind} as a Zarr store, and not "
            f"as {suffix}{compression}. Name it .zarr."
        )


def format_of(file: files.Location) -> tuple[str, str | None]:
    """A name's suffix in small letters, such as ``.csv``, and fsspec's name for its compression."""
    suffix, compression = _suffixes(file)
    return suffix, _COMPRESSIONS.get(compression)


def _suffixes(file: files.Location) -> tuple[str, str]:
    name = re.split(r"[/\\]", files.redact(file))[-1].lower()
    match = _SUFFIXES.search(name)
    assert match is not None  # It matches the empty end of any name.
    return match["format"] or "", match["compression"] or ""


def _start_as_csv(stream: IO[bytes]) -> bytes:
    """The start of a table in any of its formats, with commas between the cells and no quotes."""
    start = stream.read(START_BYTES)
    if start.startswith(b"PAR1"):
        from pyarrow import parquet

        with parquet.ParquetFile(stream) as table:
            names = table.schema_arrow.names
            batch = next(table.iter_batches(1, columns=names[:1]), None)
        start = f"{','.join(names)}\n{batch[0][0] if batch else ''},".encode()
    return start.removeprefix(b"\xef\xbb\xbf").replace(b"\t", b",").replace(b'"', b"")


TABLE = Kind(
    "a table",
    ("", ".csv", ".tsv", ".tab", ".parquet", ".pq"),
    tuple(_COMPRESSIONS),
    ".csv, .tsv or .parquet",
    _TABLE_STARTS,
    _start_as_csv,
)
ARRAY = Kind("an embedding", (".npy",), (), ".npy", _EMBEDDING)
IMAGE = Kind("an image of labels", (".nii",), (".gz",), ".nii or .nii.gz", _LABEL_IMAGE)
_SIGNED = rb"(?s).*<Name>Software</Name>\s*<Value>dblock<"
SURFACE_LABELS = Kind(
    "labels on a surface",
    (".dlabel.nii", ".label.gii", ".annot"),
    (),
    ".dlabel.nii, .label.gii or .annot",
    _SIGNED + rb"|.*unknown\0.{24}cluster_0\0",  # An annotation ends with its names.
    lambda stream: stream.read(16 * START_BYTES),
)
SURFACE_MAPS = Kind("an embedding on a surface", (".dscalar.nii",), (), ".dscalar.nii", _SIGNED)
PAGE = Kind("a web page", ("", ".html", ".htm"), (), ".html", rb"(?i)\s*<(!doctype html|html|\w+>)")
