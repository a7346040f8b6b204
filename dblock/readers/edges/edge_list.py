"""Edge lists in delimited text: CSV, TSV, spaces, SNAP and KONECT, whole or in parts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.build.batches import Edges
from dblock.graph.ids import TEXT, as_ids
from dblock.graph.statistics import no_edges
from dblock.readers.edges.cells import no_ends, with_rare_weights, without_count_line
from dblock.readers.edges.columns import EdgeColumns, Header, choose_columns
from dblock.readers.edges.headers import header_judges
from dblock.readers.inputs import File
from dblock.readers.naming import end_named, is_weight_name, known_pairs
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.headers import column, mostly_numbers
from dblock.readers.text.numbers import MISSING, BadCell, decimal_mark, finite, is_number, to_floats
from dblock.readers.text.sniffing import sniff
from dblock.readers.text.table import Table, filled_rows, lengths
from dblock.readers.vocabulary import KONECT, squeezed
from dblock.runtime.job import note

_SNAP_UNDIRECTED = re.compile(r"#\s*Undirected graph", re.IGNORECASE)
_GEPHI_TYPES = {"directed": True, "undirected": False}
PART_ROWS = 50  # kept of each further part's sample, since there may be thousands


def read_edge_list(first: Table, others: Sequence[File], options: Options) -> Source:
    """Read a file that is laid out already, and any further parts."""
    for name, _ in first.lines.file.partition:
        if (end_named(name) or is_weight_name(name)) and name not in (first.names or []):
            raise InputError(
                f"Only the folders above {first.name} hold the column {name}. Write the parts "
                "with that column in them, or as Parquet."
            )
    first = without_count_line(first, options) if not others else first
    first = with_rare_weights(first, options)
    tables = [first, *(_further_part(file, first, options) for file in others)]
    tables = [table for table in tables if table.rows or not table.complete]
    if not tables:
        raise no_edges()
    konect = KONECT.match(first.comments[0]) if first.comments else None
    header = _header(tables)
    _tell(first, header)
    chosen = _choose(header, options, konect is not None)
    directed, kind = _stated_direction(tables[0], konect, options)
    bipartite = chosen.bipartite or (konect is not None and konect[1] == "bip")
    cells = [] if chosen.weight is None else _sample(tables, header, chosen.weight)
    mark = options.decimal or decimal_mark(cells, first.dialect.delimiter)
    shares = []
    for table in tables:
        places = _places(table, header)
        in_this_part = [places[number] for number in chosen.used]
        shares += table.sized_shares(
            EdgeParser(
                in_this_part,
                mark,
                None if kind is None else places[kind],
                directed,
                chosen.by is not None,
            )
        )
    return Source.of_edges(shares, bipartite, directed=directed)


@dataclass(frozen=True)
class EdgeParser:
    columns: list[int]
    mark: str | None
    kind: int | None = None
    """Gephi's column Type, in which every row must say ``directed``."""
    directed: bool | None = None
    has_graphs: bool = False
    """Whether the last of the columns names each edge's graph."""

    def __call__(self, dialect: Dialect, block: bytes) -> Edges:
        cells = dialect.cells(block, self.columns + ([] if self.kind is None else [self.kind]))
        cells = filled_rows(cells)
        if self.kind is not None:
            self._check_kinds(cells.pop())
        graphs = cells.pop() if self.has_graphs else None
        if graphs is not None and not lengths(graphs).all():
            raise BadCell("the graph's name is missing. Fill it in, or drop the row")
        sources, targets = _ids(cells[0], "source", block), _ids(cells[1], "target", block)
        if len(cells) == 2:
            return Edges(sources, targets, None, graphs)
        if not lengths(cells[2]).all():
            raise BadCell(
                "the weight is missing. Give it a number, or drop the row, or ignore all weights "
                "with --weight none"
            )
        weights = to_floats(cells[2], self.mark, "the weight", dialect.delimiter)
        return Edges(sources, targets, finite(weights), graphs)

    def _check_kinds(self, kinds: pa.Array) -> None:
        if any(
            _GEPHI_TYPES.get(k.lower(), self.directed) != self.directed
            for k in kinds.unique().to_pylist()
        ):
            raise BadCell(
                "directed and undirected edges are mixed. Choose --directed or --undirected"
            )


def _ids(cells: pa.Array, end: str, block: bytes) -> pa.Array:
    if not lengths(cells).all():
        raise BadCell(f"the {end} is missing. Give it an id, or drop the row")
    ids = as_ids(cells)
    if (
        ids.type == TEXT
        and b'"' in block
        and pc.any(pc.match_substring_regex(ids, r"\n.*[,;|\t]|[,;|\t].*\n")).as_py()
    ):
        raise BadCell(f"the {end} runs over several rows. Close its quote")
    return ids


def _further_part(file: File, first: Table, options: Options) -> Table:
    """A part has the first one's header, in any order, or none."""
    names = sorted(map(squeezed, first.names or []))
    judges = [lambda row, _: sorted(map(squeezed, row)) == names, *header_judges(options)[::2]]
    table = sniff(file, judges)
    table = replace(table, rows=table.rows[:PART_ROWS])
    if not table.rows or (not first.rows and first.names is None):
        return table
    if table.names is None and table.dialect.width == first.dialect.width:
        return table
    if table.names is not None and sorted(map(squeezed, table.names)) == names:
        return table
    raise InputError(
        f"{table.name} has other columns ({_header([table]).listed()}) than {first.name} "
        f"({_header([first]).listed()}), so they are not parts of one edge list. Name one file, "
        "or a pattern that matches only the parts."
    )


def _places(table: Table, header: Header) -> Sequence[int]:
    """Where each of the first part's columns stands in a part."""
    if table.names is None or header.names is None or table.names == header.names:
        return range(header.width)
    names = list(map(squeezed, table.names))
    return [names.index(squeezed(name)) for name in header.names]


def _sample(tables: Sequence[Table], header: Header, number: int) -> list[str]:
    return [
        cell for table in tables[:20] for cell in column(table.rows, _places(table, header)[number])
    ]


def _header(tables: Sequence[Table]) -> Header:
    first = tables[0]
    bare = Header(first.name, first.names, first.dialect.width, ())
    numeric, unfit = [], [] if known_pairs(first.names or []) else no_ends(first.rows)
    for number in range(min(bare.width, 1000)):
        cells = _sample(tables, bare, number)
        filled = [cell for cell in cells if cell not in MISSING]
        # Under no name, one number makes a column the weights, and its other cells faults.
        if mostly_numbers(filled) or (first.names is None and any(map(is_number, filled))):
            numeric.append(number)
        if not cells and not (first.names and first.names[number]):
            unfit.append(number)
    return Header(bare.where, bare.names, bare.width, numeric, unfit, first.rows)


def _choose(header: Header, options: Options, is_konect: bool) -> EdgeColumns:
    if is_konect and header.width > 2 and not options.names_columns:
        options = replace(options, weight=3)  # A fourth column is the time.
    return choose_columns(replace(header, rows=()) if is_konect else header, options)


def _stated_direction(
    table: Table, konect: re.Match | None, options: Options
) -> tuple[bool | None, int | None]:
    """What the file says of direction, and the column that says it, if one does."""
    if options.directed is not None:
        return None, None
    if konect:
        return {"sym": False, "asym": True, "bip": None}[konect[1]], None
    if any(map(_SNAP_UNDIRECTED.match, table.comments)):
        return False, None  # SNAP calls symmetric graphs directed too, so only this is believed.
    for number, name in enumerate(table.names or []):
        kinds = (
            [cell.lower() for cell in column(table.rows, number)]
            if squeezed(name) == "type"
            else []
        )
        if kinds and set(kinds) <= set(_GEPHI_TYPES):
            return _GEPHI_TYPES[kinds[0]], number
    return None, None


def _tell(table: Table, header: Header) -> None:
    for title in table.titles:
        note(f"Skipped a title in {table.name}: {title[:80]!r}.")
    if header.names is None and table.rows and not all(map(is_number, table.rows[0][:2])):
        delimiter = " " if table.dialect.delimiter == SPACES else ", "
        note(
            f"Read the first row ({delimiter.join(table.rows[0])[:80]}) as an edge. If it is a "
            "header, name its columns with --source and --target."
        )
