"""Lines that give a node and then its neighbours: adjacency lists, and Cytoscape's SIF."""

import re
from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import to_arrow, to_numpy
from dblock.graph.build.batches import Edges
from dblock.graph.ids import as_ids
from dblock.readers.inputs import START_BYTES, File
from dblock.readers.naming import known_pairs
from dblock.readers.options import Options
from dblock.readers.source import Source, check_relations
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.numbers import BadCell
from dblock.readers.text.ragged import ragged_cells, ragged_table, sample_rows
from dblock.readers.text.table import Share
from dblock.runtime.job import current_job, note

_AFTER_NODE = r"(?m)^([^\t\n]*?)(:[ \t]+|:$|\t)"  # A colon or a tab may set the node off.


def lists_neighbours(file: File, text: str) -> bool:
    """Whether rows of many lengths each begin with a new node, and go on with others."""
    rows = [[row[0].removesuffix(":"), *row[1:]] for row in sample_rows(text, r"[\s,;]+")]
    heads, others = {row[0] for row in rows}, {cell for row in rows for cell in row[1:]}
    if len(heads) < len(rows) or any(len(set(row[1:])) < len(row) - 1 for row in rows):
        return False
    widths = Counter(map(len, rows))
    # NetworkX begins with these comments. The ending .adj is also that of matrices.
    if re.match(r"#.*\n# GMT .*\n#", text) or (file.has_ending("adj") and len(widths) > 1):
        return True
    # In a long file, most neighbours have their own rows past the sample.
    is_long = len(text) > START_BYTES // 2 and "," not in text and ";" not in text
    are_nodes = is_long and all(map(str.isdecimal, heads | others))
    is_ragged = len(widths) > 2 and 3 * max(widths.values()) <= 2 * len(rows)
    return is_ragged and len(rows) > 4 and (are_nodes or 10 * len(others - heads) < len(others))


def read_adjacency(file: File, options: Options) -> Source:
    note("Read an adjacency list: each row is a node, and then the nodes to which it has edges.")
    table = ragged_table(file, _delimiter)
    return Source.of_edges(table.sized_shares(partial(_edges, 1, None)), options.bipartite)


def read_sif(file: File, options: Options) -> Source:
    note("Read a SIF file: each row is a node, a relation, and the nodes to which it has edges.")
    table = ragged_table(
        file,
        lambda lines: "\t" if "\t" in "".join(lines) else SPACES,
        lambda row: (0, 2) in known_pairs(row),
    )
    by_share = current_job().map(_gathered, table.shares(_relations), phase="Finding relations")
    check_relations(sorted(set().union(*by_share)), options.key, file.name)
    return Source.of_edges(table.sized_shares(partial(_edges, 2, options.key)), options.bipartite)


def _delimiter(lines: list[str]) -> str:
    """What stands between the neighbours on most lines that have several."""
    rests = [re.sub(_AFTER_NODE, "", line) for line in lines]
    rests = [rest for rest in rests if re.search(r"[\s,;]", rest)]
    for sign in "\t;,":
        if 2 * sum(sign in rest for rest in rests) > len(rests):
            return sign
    return SPACES


def _edges(first: int, relation: str | None, dialect: Dialect, block: bytes) -> Edges:
    """The neighbours begin at cell ``first``. A node that has none gets a loop of weight 0."""
    if first == 1 and (b":" in block or b"\t" in block):
        block = re.sub(_AFTER_NODE.encode(), rb"\1" + dialect.delimiter.encode(), block)
    cells, rows, places = ragged_cells(dialect, block)
    heads, sizes = cells.filter(to_arrow(places == 0)), np.bincount(rows)
    if first == 2 and (sizes == 2).any():
        raise BadCell("the relation has no target. Give a node, a relation and another node")
    is_edge = places >= first
    if relation is not None:
        is_wanted = (places == 1) & to_numpy(pc.equal(cells, pa.scalar(relation, cells.type)))
        is_edge &= np.isin(rows, rows[is_wanted])
    kept = is_edge | ((places == 0) & (np.bincount(rows, is_edge) == 0)[rows])
    sources, targets = heads.take(to_arrow(rows[kept])), cells.filter(to_arrow(kept))
    targets = pc.if_else(to_arrow(is_edge[kept]), targets, sources)
    return Edges(as_ids(sources), as_ids(targets), is_edge[kept].astype(np.float32))


def _relations(dialect: Dialect, block: bytes) -> list[str]:
    cells, _, places = ragged_cells(dialect, block)
    return cells.filter(to_arrow(places == 1)).unique().to_pylist()


def _gathered(share: Share[list[str]]) -> set[str]:
    return set().union(*share())
