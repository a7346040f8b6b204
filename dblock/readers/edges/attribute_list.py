"""NetworkX's edge lists, with a dictionary on each line: ``u v {'weight': 3}``."""

import re
from functools import partial

import numpy as np
import pyarrow.compute as pc

from dblock.graph.arrow import to_numpy
from dblock.graph.build.batches import Edges
from dblock.graph.ids import as_ids
from dblock.readers.edges.columns import Header, choose_weight
from dblock.readers.inputs import File
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell, finite, is_number, to_floats
from dblock.readers.text.ragged import lines_of
from dblock.readers.text.sniffing import head_of
from dblock.readers.text.table import Table
from dblock.runtime.job import note

FIRST_LINE = r"(?:\s*#.*\n)*+\s*+[^{\n]*?[^{\s,;] *([ ,;\t]) *\{(\}|['\"]\w)"
_VALUE = r"""['"]: *(?:(?:np|numpy)\.\w+\()?(?P<value>[^,})]*)"""  # NumPy 2 prints np.float64(3.0).


def read_attribute_list(parts: list[File], options: Options) -> Source:
    head, _ = head_of(Lines.of(parts[0]))
    text = b"".join(head).decode()
    delimiter = first[1] if (first := re.match(FIRST_LINE, text)) else SPACES
    keys = re.findall(rf"""['"]([^'"\n]{{1,200}}){_VALUE}""", text)
    # Weight is always looked for: the first edge that has one may come late.
    names = list(dict.fromkeys(name for name, _ in keys))
    numeric = {names.index(name) for name, value in keys if is_number(value)}
    header = Header(parts[0].name, names, len(names), numeric)
    chosen = choose_weight(header, options.weight)
    key = names[chosen] if chosen is not None else "weight" if options.weight is None else None
    note(
        f"Read a NetworkX edge list, with weights from {key}."
        if key
        else "Read a NetworkX edge list, with no weights."
    )
    has_hashtags = re.search(rf"(?m)^[^\n{{]*?[^#\s][{delimiter}]#\w[^\n{{]*\{{", text)
    dialect = Dialect(delimiter, 3, marked_ids="#" if has_hashtags else "")
    line_bytes = sum(map(len, head)) / len(head)
    tables = [Table(Lines.of(file), dialect, line_bytes) for file in parts]
    shares = [share for table in tables for share in table.sized_shares(partial(_edges, key))]
    return Source.of_edges(shares, options.bipartite)


def _edges(key: str | None, dialect: Dialect, block: bytes) -> Edges:
    lines = lines_of(block, r"^$|^#($|[\s#]|.*[^}]$)")
    if not dialect.marked_ids and pc.any(pc.starts_with(lines, "#")).as_py():
        raise BadCell("it could be a comment or an edge. Put a space after the #, or save as CSV")
    separator = r"\s" if dialect.delimiter == SPACES else dialect.delimiter
    end = rf"[^{separator}\s](?:[^{separator}]*[^{separator}\s])?"
    apart = rf"\s*[{separator}]\s*"
    cells = pc.extract_regex(lines, rf"^(?P<u>{end}){apart}(?P<v>{end}){apart}(?P<data>\{{.*\}})$")
    if cells.null_count:
        raise BadCell(
            "it is not two ids and a dictionary. If the ids hold spaces, write the list with "
            "another delimiter"
        )
    sources, targets, attributes = cells.flatten()
    if key is None:
        return Edges(as_ids(sources), as_ids(targets))
    attributes = pc.replace_substring_regex(attributes, r": \{[^{}]*\}", ": inner")
    values = pc.extract_regex(attributes, rf"""[{{ ]['"]\Q{key}\E{_VALUE}""")
    weights = np.ones(len(lines))  # as in NetworkX, for an edge that has none
    given = pc.utf8_trim(values.drop_null().flatten()[0], "'\" ")
    weights[to_numpy(values.is_valid())] = finite(to_floats(given, ".", "the weight"))
    return Edges(as_ids(sources), as_ids(targets), weights)
