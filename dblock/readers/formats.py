"""The formats that dblock knows: how each is recognised, and what reads it.

The first that fits a file is taken. Its content decides, and its name only where that cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dblock.readers.edges import adjacency, arrow_files, attribute_list
from dblock.readers.matrices import afni, fsl, groups, matlab, matrix_market, numbered, numpy_files
from dblock.readers.networks import gml, graphml, node_link, pajek
from dblock.readers.options import EDGE_LIST, TEXT
from dblock.readers.tabular import read_delimited, read_workbook
from dblock.readers.text import workbooks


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
    cure: str = "Save the graph as CSV, Parquet, Matrix Market or GraphML."


def _whole(name: str, read: Callable[..., Any], *takes: str, **signs: Any) -> Format:
    return Format(name, read, takes, in_memory=True, **signs)


_REMARKS = r"(\s*[%#].*\n)*+\s*"
_XML = r"(?s)(\s*<[?!\w].*|\s*)<(\w+:)?"
_UNPACK = "Unpack it, and name the graph's file."
_FROM_R = "In R, save the edges with write.csv, or the graph with igraph's write_graph."

DELIMITED = Format("delimited text", read_delimited, (*EDGE_LIST, *TEXT), in_parts=True)
ADJACENCY = Format("an adjacency list", adjacency.read_adjacency, ("format",), ending="adjlist")
METIS = Format("a METIS graph", numbered.read_metis, ("format",))
SIF = Format("a SIF file", adjacency.read_sif, ("format", "key"), ending="sif")
NAMED = {"adjacency": ADJACENCY, "metis": METIS, "sif": SIF}
"""What ``--format`` can name besides delimited text."""
NPZ = Format("a NumPy archive", numpy_files.read_npz, ("key",))
UNKNOWN = Format("a binary file of no known format")

BINARY = [
    Format("a Parquet file", arrow_files.read_parts, EDGE_LIST, b"PAR1", in_parts=True),
    Format("a Feather file", arrow_files.read_parts, EDGE_LIST, arrow_files.FEATHER, in_parts=True),
    Format("a NumPy array", numpy_files.read_npy, magic=rb"\x93NUMPY"),
    Format("an HDF5 file", groups.read_hdf5, ("key",), rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"),
    _whole("a MATLAB file", matlab.read_matlab, "key", magic=rb"MATLAB 5.0 MAT", ending="mat"),
    _whole(
        "a workbook",
        read_workbook,
        *(*EDGE_LIST, *TEXT, "key"),
        magic=workbooks.MAGIC,
        member=workbooks.MEMBER,
    ),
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
    Format("a NIfTI or CIFTI image", magic=rb".{344}n[+i]1\0|.{4}n[+i]2\0"),
    Format("a file of streamlines", magic=rb"mrtrix tracks|TRACK\0", cure="Make a connectome."),
    Format("a PDF document", magic=rb"%PDF-"),
    Format("a picture", magic=rb"\x89PNG|\xff\xd8\xff"),
]
"""An ending counts here only for a file that is no text."""

TEXTUAL = [
    Format(
        "a Matrix Market file",
        matrix_market.read_matrix_market,
        opening=r"(?is).*%MatrixMarket\s+\w+\s+(coordinate|array)|\s*%+MatrixMarket",
        ending="mtx",
    ),
    _whole("a GEXF file", gml.read_gexf, "weight", opening=rf"{_XML}gexf"),
    _whole("a GraphML file", graphml.read_graphml, "weight", opening=rf"{_XML}graphml"),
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
    _whole("a JSON file", node_link.read_node_link, "weight", opening=r'\s*(\{\s*"|\[\s*[\[{])'),
    _whole("an AFNI matrix", afni.read_afni, "key", opening=r"\s*#.*#\sNumber\sof\snetwork"),
    _whole("a GML file", gml.read_gml, "weight", opening=rf"(?ms).*?{gml.OPENING}"),
    Format(
        "a DIMACS graph", numbered.read_dimacs, opening=numbered.DIMACS, ending="col|clq|dimacs"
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
