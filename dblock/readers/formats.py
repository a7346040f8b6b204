"""The formats that dblock knows: how each is recognised, and what reads it.

The first that fits a file is taken. Its content decides, and its name only where that cannot.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from dblock.readers.brain import runs, streamlines
from dblock.readers.brain.time_series import read_runs
from dblock.readers.brain.tractograms import read_tractogram
from dblock.readers.edges import adjacency, arrow_files, attribute_list
from dblock.readers.matrices import afni, fsl, groups, matlab, matrix_market, numbered, numpy_files
from dblock.readers.networks import gexf, gml, graphml, node_link, pajek
from dblock.readers.options import EDGE_LIST, TEXT, TRACTOGRAM
from dblock.readers.tabular import read_delimited, read_workbook
from dblock.readers.text import workbooks
from dblock.readers.text.signatures import FOREIGN, NIFTI, Format


def _whole(name: str, read: Callable[..., Any], *takes: str, **signs: Any) -> Format:
    return Format(name, read, takes, in_memory=True, **signs)


def _tractogram(opener: Callable[..., Any], **signs: Any) -> Format:
    return Format("a tractogram", partial(read_tractogram, opener), TRACTOGRAM, **signs)


def _series(name: str, opener: Callable[..., Any], **signs: Any) -> Format:
    return Format(name, partial(read_runs, opener), ("neighbors",), in_parts=True, **signs)


def _columnar(name: str, magic: bytes) -> Format:
    return Format(name, arrow_files.read_parts, EDGE_LIST, magic, in_parts=True, is_table=True)


_REMARKS = r"(\s*[%#].*\n)*+\s*"
_XML = r"(?s)(\s*<[?!\w].*|\s*)<(\w+:)?"

DELIMITED = Format(
    "delimited text", read_delimited, (*EDGE_LIST, *TEXT), in_parts=True, is_table=True
)
ADJACENCY = Format("an adjacency list", adjacency.read_adjacency, ("format",), ending="adjlist")
METIS = Format("a METIS graph", numbered.read_metis, ("format",))
SIF = Format("a SIF file", adjacency.read_sif, ("format", "key"), ending="sif")
NAMED = {"adjacency": ADJACENCY, "metis": METIS, "sif": SIF}
"""What ``--format`` can name besides delimited text."""
NPZ = Format("a NumPy archive", numpy_files.read_npz, ("key",))

BINARY = [
    _columnar("a Parquet file", b"PAR1"),
    _columnar("a Feather file", arrow_files.FEATHER),
    Format("a NumPy array", numpy_files.read_npy, magic=rb"\x93NUMPY"),
    Format("an HDF5 file", groups.read_hdf5, ("key",), rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"),
    _whole("a MATLAB file", matlab.read_matlab, "key", magic=rb"MATLAB 5.0 MAT", ending="mat"),
    _whole(
        "a workbook",
        read_workbook,
        *(*EDGE_LIST, *TEXT, "key"),
        magic=workbooks.MAGIC,
        member=workbooks.MEMBER,
        is_table=True,
    ),
    _tractogram(streamlines.open_tck, magic=rb"mrtrix tracks"),
    _tractogram(
        streamlines.open_trk, magic=rb"TRACK[\0 ].{990}(\xe8\x03\0\0|\0\0\x03\xe8)", ending="trk"
    ),
    _tractogram(streamlines.open_trx, member=r"header\.json$"),
    _series("a NIfTI or CIFTI image", runs.open_nifti, magic=NIFTI),
    _series("a FreeSurfer image", runs.open_mgh, ending="mg[hz]"),
    *FOREIGN,
]

TEXTUAL = [
    Format(
        "a Matrix Market file",
        matrix_market.read_matrix_market,
        opening=r"(?is).*%MatrixMarket\s+\w+\s+(coordinate|array)|\s*%+MatrixMarket",
        ending="mtx",
    ),
    _whole("a GEXF file", gexf.read_gexf, "weight", opening=rf"{_XML}gexf"),
    _whole("a GraphML file", graphml.read_graphml, "weight", opening=rf"{_XML}graphml"),
    _series("a GIFTI file", runs.open_gifti, opening=rf"{_XML}GIFTI"),
    Format("an XGMML file", opening=r"(?s)\s*<.*XGMML"),
    Format("a GXL file", opening=rf"{_XML}gxl"),
    Format("a web page", opening=r"(?i)\s*<(!doctype )?html", cure="Download the raw file."),
    Format("XML, but not GraphML or GEXF", opening=r"(?i)\s*<(\?xml|!doctype)"),
    _whole(
        "a Pajek file",
        pajek.read_pajek,
        *("weight", "key"),
        opening=rf"(?i){_REMARKS}\*(vertices|network)\b",
    ),
    _whole(
        "a JSON file",
        node_link.read_node_link,
        "weight",
        opening=r'\s*(\{\s*"|\[\s*[\[{])',
        ending="json",
    ),
    _whole("an AFNI matrix", afni.read_afni, "key", opening=r"\s*#.*#\sNumber\sof\snetwork"),
    _whole("a GML file", gml.read_gml, "weight", opening=rf"(?ms).*?{gml.OPENING}"),
    Format(
        "a DIMACS graph",
        numbered.read_dimacs,
        ("weight",),
        opening=numbered.DIMACS,
        ending="col|clq|dimacs",
    ),
    Format("a NetworkX multiline adjacency list", opening=rf"{_REMARKS}\S+ \d+\n\S+ \{{"),
    Format(
        "a NetworkX edge list whose ids are tuples",
        opening=rf"{_REMARKS}\([^()\n]*,[^()\n]*\)[ ,]\(",
        cure="Write it with a tab for the delimiter.",
    ),
    Format(
        "a NetworkX edge list",
        attribute_list.read_attribute_list,
        ("weight",),
        opening=attribute_list.FIRST_LINE,
        in_parts=True,
    ),
    Format(
        "a Graphviz drawing",
        opening=r'(?i)(\s*([%#]|//).*\n|\s*/\*(?s:.*?)\*/)*+\s*(strict\s+)?(di)?graph\s*(\w+|"[^"]*")?\s*\{',
        ending="gv",
    ),
    Format("an FSL matrix", fsl.read_fsl, ending="dot"),
    ADJACENCY,
    SIF,
    Format("a pointer to a file in Git LFS", opening="version https://git-lfs", cure="Fetch it."),
    Format("a UCINET DL file", opening=r"(?i)\s*dl[\s,]+n[rcm]?\s*="),
    Format("a GUESS GDF file", opening=r"(?i)\s*nodedef>"),
    Format("a NetDraw VNA file", opening=r"(?i)\s*\*(node|tie) data"),
    Format("a LEDA graph", opening=rf"{_REMARKS}LEDA\.GRAPH"),
    Format("a Tulip graph", opening=r"\s*\(tlp\b"),
    Format("a Ligra graph", opening=r"(Weighted)?AdjacencyGraph\n"),
    Format("a graph6 or sparse6 file", opening=r">>(di)?(graph|sparse)6<<", ending="[gsd]6"),
    Format("an RDF file in Turtle", opening=rf"{_REMARKS}@(prefix|base) "),
    Format("a Trivial Graph Format file", ending="tgf"),
    Format("an LGL file", ending="lgl"),
    Format("a Harwell-Boeing matrix", ending="hb|rb|[rp][sur]a"),
    Format("a YAML file", ending="ya?ml"),
]
