"""How a format is known, and the binary ones that dblock can name and does not read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dblock.readers.inputs import File
from dblock.readers.text.lines import decoded_start


@dataclass(frozen=True)
class Format:
    name: str
    read: Callable[..., Any] | None = None
    """From a file and the options to a `Source`. A format with none is refused by name."""
    takes: tuple[str, ...] = ()
    """The options that mean something for it, beyond those that always do."""
    magic: bytes | None = None
    """A pattern for its first bytes."""
    member: str | None = None
    """A pattern for the name of a file within it, if it is a zip archive."""
    opening: str | None = None
    """A pattern for its first text."""
    ending: str | None = None
    """A pattern for its extension."""
    in_parts: bool = False
    """Whether ``read`` takes a list of files."""
    in_memory: bool = False
    """Whether this process parses it whole, so that workers need not see it."""
    is_table: bool = False
    """Whether it has named columns, which ``--neighbors`` reads as those of a node table."""
    cure: str = "Save the graph as CSV, Parquet, Matrix Market or GraphML."


_UNPACK = "Unpack it, and name the graph's file."
_FROM_R = "In R, save the edges with write.csv, or the graph with igraph's write_graph."

NIFTI = rb".{344}n[+i]1\0|.{4}n[+i]2\0"
UNKNOWN = Format("a binary file of no known format")
NESTED_ARCHIVE = Format("an archive within an archive", cure=_UNPACK)
FOREIGN = [
    Format("a pickle, which dblock never loads", magic=rb"\x80[\x02-\x05]"),
    Format("a PyTorch file, whose pickle dblock never loads", member=r".*/data\.pkl"),
    Format("a Cytoscape session", member="CytoscapeSession", cure="Export the network as GraphML."),
    Format("a Gephi project", member="(Project|Workspace_.*)_xml", cure="Export it as GEXF."),
    Format("a Word document", member="word/"),
    Format("an R data file", magic=rb"RD[AXB][23]\n|[XB]\n\0\0\0[\2\3]", cure=_FROM_R),
    Format("a tar archive", magic=rb".{257}ustar", cure=_UNPACK),
    Format("a 7z archive", magic=rb"7z\xbc\xaf", cure=_UNPACK),
    Format("a RAR archive", magic=rb"Rar!\x1a", cure=_UNPACK),
    Format("a graph-tool file", magic=rb"\xe2\x9b\xbe gt"),
    Format("an SQLite database", magic=rb"SQLite format 3"),
    Format("a DuckDB database", magic=rb".{8}DUCK.\0"),
    Format("an ORC file", magic=rb"ORC[^\x20-\x7e\t\r]", ending="orc"),
    Format("an Avro file", magic=rb"Obj\x01"),
    Format("a NetCDF file", magic=rb"CDF[\1\2\5]"),
    Format("a Stata file", magic=rb"<stata_dta>", ending="dta"),
    Format("an SPSS file", magic=rb"\$FL[23]@"),
    Format("a NIfTI or CIFTI image", magic=NIFTI),
    Format("an MRtrix image", magic=rb"mrtrix image"),
    Format("a FreeSurfer annotation", ending="annot"),
    Format("a FreeSurfer volume", ending="mg[hz]"),
    Format("a FreeSurfer surface or overlay", magic=rb"\xff\xff[\xfe\xff]"),
    Format("an AFNI dataset", ending="brik"),
    Format("an NRRD image", magic=rb"NRRD000\d"),
    Format("a DICOM image", magic=rb".{128}DICM\x02\0"),
    Format("a TIFF image", magic=rb"II[*+]\0|MM\0[*+]"),
    Format("a PDF document", magic=rb"%PDF-"),
    Format("a picture", magic=rb"\x89PNG|\xff\xd8\xff"),
]


def binary_format(file: File, start: bytes, among: Sequence[Format] = FOREIGN) -> Format | None:
    """The format of a file with these first bytes, or None for text.

    An ending counts only for a file that is no text.
    """
    for kind in among:
        if kind.magic and re.match(kind.magic, start, re.DOTALL):
            return kind
    text = decoded_start(start)
    if re.match(r"[^\r\n]*\0", text) or text.count("\0") > 8:
        return format_by_ending(file, among) or UNKNOWN
    return None


def format_by_ending(file: File, among: Sequence[Format]) -> Format | None:
    return next((kind for kind in among if kind.ending and file.has_ending(kind.ending)), None)
