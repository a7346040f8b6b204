"""METIS and DIMACS, which declare how many nodes and edges they have, and number them from 1."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.build.entries import Entries
from dblock.readers.inputs import File
from dblock.readers.matrices.coordinates import positions
from dblock.readers.options import Options
from dblock.readers.source import Source, check_size
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.numbers import BadCell, finite, to_floats
from dblock.readers.text.ragged import lines_of, ragged_cells, ragged_table, sample_rows
from dblock.readers.text.table import Share
from dblock.runtime.job import current_job, note

DIMACS = r"(\s*(c\b|[#%]).*\n)*+\s*p[ \t]+([a-z]+)[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t]*\n"
_METIS = r"\d{1,18} \d{1,18}( [01]{1,3}( \d{1,4})?)?"
_NO_ARC = r"^([cpnvx#%]|$)"  # comments, the problem, and what is said of single nodes


def is_metis(file: File, text: str) -> bool:
    """Whether a line of counts stands above rows of numbers that are no edge list."""
    first, *rows = sample_rows(text, r"\s+") or [[]]
    if not (re.fullmatch(_METIS, " ".join(first)) and rows):
        return False
    widths, nodes, edges = set(map(len, rows)), int(first[0]), int(first[1])
    if file.has_ending("graph|metis|chaco|mgraph"):
        # Rows of one width list neighbours only if the counts fit a regular graph.
        is_regular = 2 * edges == nodes * max(widths) or (len(first) > 2 and max(widths) > 3)
        return len(widths) > 1 or is_regular
    cells = [cell for row in rows for cell in row]
    are_nodes = all(c.isdecimal() and (len(first) > 2 or 0 < float(c) <= nodes) for c in cells)
    is_sure = len(first) == 2 and len({row[0] for row in rows}) < len(rows) and max(widths) > 3
    return are_nodes and len(rows) <= nodes and len(widths) > 2 - is_sure


def read_metis(file: File, options: Options) -> Source:
    """Line i lists the neighbours of node i, after any weights of its own."""
    table = ragged_table(file, is_header=lambda _: True)
    if not (table.rows and re.fullmatch(_METIS, " ".join(first := table.rows[0]))):
        raise InputError(f"{file.name} is no METIS graph, which begins with its nodes and edges.")
    nodes, edges = int(first[0]), int(first[1])
    check_size((nodes, nodes))
    has_size, has_weights, is_weighted = map(int, "".join(first[2:3]).zfill(3))
    leading = has_size + has_weights * int("".join(first[3:]) or 1)
    shares = table.shares(_Neighbours(nodes, leading, bool(is_weighted)))
    counts = current_job().map(_count, shares, phase="Counting rows")
    starts = np.cumsum([0, *(lines for lines, _, _ in counts)]).tolist()
    last = max(end and start + end for start, (_, end, _) in zip(starts, counts, strict=False))
    listed = sum(entries for _, _, entries in counts)
    if last > nodes or listed != 2 * edges:
        raise file.damaged(
            f"as METIS it promises {nodes:,} rows with {2 * edges:,} neighbours, and has "
            f"{last:,} with {listed:,}"
        )
    parts = [partial(_placed, *pair) for pair in zip(shares, starts, strict=False)]
    return Source.of_matrix(parts, (nodes, nodes), 1, expected_entries=listed)


def read_dimacs(file: File, options: Options) -> Source:
    """Lines ``e u v`` are edges and ``a u v`` are arcs, each with a weight or none."""
    table = ragged_table(file)
    problem = next((row for row in table.rows if re.match(DIMACS, " ".join(row) + "\n")), None)
    if problem is None:
        raise InputError(
            f"{file.name} has no line such as p edge 3 2, which DIMACS needs. If it is a plain "
            "list of edges, say --format edges."
        )
    nodes, promised = int(problem[2]), int(problem[3])
    check_size((nodes, nodes))
    shares = table.shares(partial(_arcs, nodes))
    listed = sum(n for _, _, n in current_job().map(_count, shares, phase="Counting edges"))
    if promised not in (listed, 2 * listed) and listed != 2 * promised:  # Some count both ways.
        raise file.damaged(f"it promises {promised:,} edges, and has {listed:,}")
    if options.weight not in (None, "none", "length"):
        raise InputError("For a DIMACS graph, --weight is length or none.")
    parts = [partial(_placed, share, 0) for share in shares]
    source = Source.of_matrix(parts, (nodes, nodes), 1, expected_entries=listed)
    if options.weight == "none" or (problem[1] == "sp" and options.weight is None):
        note("The arcs' lengths are not used, since a long arc is no strong one (--weight length).")
        source = source.changed(partial(replace, weights=None))
    return replace(source, directed=None if problem[1] in ("sp", "max", "asn") else False)


@dataclass(frozen=True)
class _Neighbours:
    nodes: int
    leading: int
    """How many numbers on a line are about its node."""
    weighted: bool

    def __call__(self, dialect: Dialect, block: bytes) -> tuple[Entries, int]:
        """A block's entries, and its number of lines. An empty one is a node with no edges."""
        cells, rows, places = ragged_cells(dialect, block, "^[#%]")
        step, places = 1 + self.weighted, places - self.leading
        is_node = (places >= 0) & (places % step == 0)
        columns = positions(cells.filter(to_arrow(is_node)), self.nodes, "neighbour")
        given = cells.filter(to_arrow((places >= 0) & ~is_node))
        if self.weighted and len(given) != len(columns):
            raise BadCell("a neighbour has no weight. Give it one")
        weights = finite(to_floats(given, ".", "the weight")) if self.weighted else None
        return Entries(rows[is_node], columns, weights), len(lines_of(block, "^[#%]"))


def _arcs(nodes: int, dialect: Dialect, block: bytes) -> tuple[Entries, int]:
    bare = re.sub(rb"(?m)^[ \t]*[ae](?=[ \t])", b"", block)
    cells, rows, places = ragged_cells(dialect, bare, _NO_ARC)
    sizes = np.bincount(rows)
    if not np.isin(sizes, (2, 3)).all():
        raise BadCell("two nodes and at most a weight were expected. Correct it")
    ends = [positions(cells.filter(to_arrow(places == n)), nodes, "node") for n in (0, 1)]
    weights = np.ones(len(sizes))
    weights[sizes == 3] = finite(to_floats(cells.filter(to_arrow(places == 2)), ".", "the weight"))
    return Entries(ends[0], ends[1], weights), 0


def _count(share: Share[tuple[Entries, int]]) -> tuple[int, int, int]:
    """A share's lines, how many reach to its last entry, and its entries."""
    lines = end = n_entries = 0
    for entries, length in share():
        end = lines + int(entries.rows[-1]) + 1 if len(entries.rows) else end
        lines, n_entries = lines + length, n_entries + len(entries.rows)
    return lines, end, n_entries


def _placed(share: Share[tuple[Entries, int]], start: int) -> Iterator[Entries]:
    for entries, length in share():
        yield replace(entries, rows=entries.rows + start)
        start += length
