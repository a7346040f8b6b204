"""Delimited text and spreadsheets, which may hold an edge list or a matrix."""

from collections.abc import Sequence
from dataclasses import replace

from dblock.errors import InputError
from dblock.readers.edges.edge_list import read_edge_list
from dblock.readers.edges.headers import header_judges
from dblock.readers.inputs import File
from dblock.readers.matrices.dense_text import read_dense_text
from dblock.readers.matrices.fsl import is_fsl, read_fsl
from dblock.readers.matrices.layout import check_one_header, heads_matrix, is_matrix
from dblock.readers.matrices.numeric_names import with_numeric_names
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.dialect import SPACES
from dblock.readers.text.lines import decoded_start
from dblock.readers.text.sniffing import sniff
from dblock.readers.text.workbooks import sheet_as_text
from dblock.readers.vocabulary import EDGE_SHEETS, KONECT


def read_delimited(parts: Sequence[File], options: Options, delimiter: str | None = None) -> Source:
    judges = header_judges(options)
    if options.format != "edges":
        judges.insert(1, heads_matrix)
    is_konect = KONECT.match(decoded_start(parts[0].start()).partition("\n")[0])
    table = sniff(parts[0], judges, SPACES if is_konect else delimiter)
    if len(parts) == 1 and is_fsl(table, options):
        options.allow("an FSL matrix")
        return read_fsl(parts[0], options)
    if options.format != "edges" and not options.names_columns:
        check_one_header(table)
    named = None if is_konect else with_numeric_names(table, options)
    if not (named or is_matrix(table, options)):
        return read_edge_list(table, parts[1:], options)
    if len(parts) > 1:
        raise InputError(
            f"{table.name} looks like a whole matrix, and one of {len(parts)} files. Name one "
            "file; or if they are parts of an edge list, say --format edges."
        )
    return read_dense_text(named or table, options)


def read_workbook(file: File, options: Options) -> Source:
    sheet = sheet_as_text(file, options.key, EDGE_SHEETS, "Choose one with --key.")
    return read_delimited([sheet], replace(options, key=None), ",")
