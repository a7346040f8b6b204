"""The layout of a delimited file, from its first lines."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, takewhile

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.readers.text.dialect import MARKERS, SPACES, Dialect, looks_like_row, split_line
from dblock.readers.text.headers import (
    MOST_TITLES,
    Judge,
    Row,
    column,
    differs_in_kind,
    find_start,
    mostly_numbers,
    usual_width,
)
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell, is_number
from dblock.readers.text.signatures import binary_format
from dblock.readers.text.table import Table, bad_line, row_starts

SAMPLE_ROWS = 1000
SAMPLE_BYTES = 2**17
MOST_COLUMNS = 200_000
DELIMITERS = "\t;,|"  # Each is likelier within a cell than those before it.


def sniff(file: File, judges: Sequence[Judge], delimiter: str | None = None) -> Table:
    """Lay a file out. ``judges`` know a header; the first knows it by its names alone."""
    if kind := binary_format(file, file.start()):
        raise InputError(f"{file.name} is {kind.name}, and a table was expected. Save it as CSV.")
    lines = Lines.of(file)
    head, complete = head_of(lines)
    plain = [text for line in head if (text := line.decode()).strip()[:1] not in MARKERS]
    delimiter = delimiter or _delimiter(plain or [line.decode() for line in head], judges[0])
    starts = [*row_starts(head, delimiter), len(head)]
    texts = {a: b"".join(head[a:b]).decode().rstrip("\n") for a, b in pairwise(starts)}
    marked = {line: text.strip() for line, text in texts.items() if _is_marked(text)}
    cells = {line: split_line(text, delimiter) for line, text in texts.items()}
    unmarked = [row for line, row in cells.items() if line not in marked and any(row)]
    marked_ids = _marked_ids(unmarked, list(marked.values()), delimiter)
    width = usual_width(unmarked or [cells[line] for line in marked])
    for line, text in list(marked.items()):
        if text[0] in marked_ids and looks_like_row(text, delimiter, width):
            del marked[line]
    numbers = [line for line, row in cells.items() if any(row) and line not in marked]
    start, has_header = find_start([cells[line] for line in numbers], judges)
    if has_header and delimiter == SPACES:
        first, *below = (cells[line] for line in numbers[start:])
        # Where no cell can be empty, unknown words that outnumber the columns are a title.
        is_long = bool(below) and len(first) > max(map(len, below))
        if is_long and not any(judge(first, below) for judge in _by_names(judges)):
            start, has_header = start + 1, False
    top = numbers[start] if numbers else len(head)
    rows = [cells[line] for line in numbers[start + has_header :]]
    comments = {line: text for line, text in marked.items() if line < top}
    header, names = (
        (texts[top], cells[top])
        if has_header
        else _commented_header(comments, delimiter, rows, judges)
    )
    rows = [row for row in rows if row != names]
    if has_header and _lacks_corner(cells[top], rows, texts[numbers[-1]]):
        names = ["", *cells[top]]
    dialect = Dialect(
        delimiter,
        _width(names, rows),
        header.encode() if names and not any(map(is_number, names)) else None,
        marked_ids,
        mostly_numbers(column(rows, 0)),
    )
    if dialect.width > MOST_COLUMNS:
        raise bad_line(
            file.name, top + 1, texts[top], f"it is past the limit of {MOST_COLUMNS:,} cells"
        )
    if names is None:
        _check_comments(file, dialect, comments)
    return Table(
        replace(lines, keep_quotes_whole=len(texts) < len(head)),
        dialect,
        sum(map(len, head)) / max(len(head), 1),
        names and [*names, *[""] * dialect.width][: dialect.width],
        starts[starts.index(top) + has_header],
        rows,
        complete,
        list(comments.values()),
        [texts[line] for line in numbers[:start]],
    )


def head_of(lines: Lines) -> tuple[list[bytes], bool]:
    """The first lines, up to a sample of rows, and whether they are all."""
    head: list[bytes] = []
    rows = size = 0
    for block in lines.blocks(SAMPLE_BYTES):
        for line in block.splitlines(keepends=True):
            # However long the rows are, a few are needed; however many the comments, they end.
            if rows > SAMPLE_ROWS or (rows > 5 and size > 8 * SAMPLE_BYTES) or len(head) > 2**17:
                return head, False
            head.append(line)
            rows += line.strip()[:1] not in MARKERS.encode()
            size += len(line)
    return head, True


def _is_marked(text: str) -> bool:
    return text.lstrip().startswith(tuple(MARKERS))


def _delimiter(lines: Sequence[str], has_known_names: Judge) -> str:
    top = lines[:MOST_TITLES]
    for delimiter in DELIMITERS:
        headers = (split_line(line, delimiter) for line in top if delimiter in line)
        if any(has_known_names(row, []) for row in headers):
            return delimiter
    sample = [re.sub(r'"[^"]*"', "q", line) for line in lines[:200]]
    counts = {delimiter: sum(delimiter in line for line in sample) for delimiter in DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    if 2 * counts[best] <= len(sample):
        spaced = sum(" " in line.strip() for line in sample)
        return SPACES if spaced > counts[best] else best if counts[best] else ","
    return SPACES if _only_seems_so(best, sample) else best


def _only_seems_so(delimiter: str, lines: Sequence[str]) -> bool:
    """Whether spaces divide the cells, though most lines hold ``delimiter``."""
    words = [line.split() for line in lines]
    if len(set(map(len, words))) > 1:
        return False
    if delimiter == ",":  # a b 0,5
        return len(words[0]) > 2 and all(
            all(is_number(word) and word[-1] != "," for word in row if "," in word)
            and "," not in row[0]
            for row in words
        )
    if delimiter == "\t":  # Tabs align the columns, or are mixed with spaces.
        if len(tabs := {line.count("\t") for line in lines}) == 1 and min(tabs) > 2:
            return False  # Some cells are empty.
        cells = [line.rstrip().split("\t") for line in lines]
        numeric = all(is_number(word) for row in words for word in row)
        return len(set(map(len, cells))) > 1 or (numeric and len(words[0]) > len(cells[0]) == 2)
    return False


def _marked_ids(rows: Sequence[Row], marked: Sequence[str], delimiter: str) -> str:
    """The markers that begin ids: those that begin a second cell, or every row."""
    others = [split_line(text, delimiter) for text in marked]
    width = usual_width(rows or others)
    shaped = [
        row
        for row, text in zip(others, marked, strict=True)
        if looks_like_row(text, delimiter, width)
    ]
    starts = {row[1][:1] for row in [*rows, *shaped] if len(row) > 1 and len(row[1]) > 1}
    if len(rows) <= 1 < len(shaped):
        starts |= {row[0][0] for row in shaped}
    return "".join(marker for marker in MARKERS if marker in starts)


def _commented_header(
    comments: dict[int, str], delimiter: str, rows: Sequence[Row], judges: Sequence[Judge]
) -> tuple[str, Row | None]:
    """SNAP, STRING, BioGRID and `numpy.savetxt` write the header as a comment."""
    for text in reversed(list(comments.values())[-MOST_TITLES:]):
        for separator in dict.fromkeys([delimiter, SPACES]):
            names = split_line(text.lstrip(MARKERS + " \t"), separator)
            is_prose = separator == SPACES or f"{separator} " in text
            spare = usual_width(rows) - len(names)  # A delimiter may end each row.
            if spare in (0, not column(rows, len(names))) and any(
                judge(names, rows) for judge in (_by_names(judges) if is_prose else judges)
            ):
                return text, names
    return "", None


def _by_names(judges: Sequence[Judge]) -> list[Judge]:
    """Any remark differs in kind from numbers, so what reads like one must hold known names."""
    return list(takewhile(lambda judge: judge is not differs_in_kind, judges))


def _check_comments(file: File, dialect: Dialect, comments: dict[int, str]) -> None:
    for line, text in comments.items():
        try:
            dialect.is_comment(text)
        except BadCell as fault:
            raise bad_line(file.name, line + 1, text, fault) from None


def _lacks_corner(names: Row, rows: Sequence[Row], last_line: str) -> bool:
    """R writes row names, each different, and no cell above them."""
    labels = column(rows, 0)
    if usual_width(rows) != len(names) + 1 or not column(rows, len(names)):
        return False
    is_r = last_line.startswith('"') or set(labels) <= set(names)
    return is_r and len(set(labels)) == len(labels)


def _width(names: Row | None, rows: Sequence[Row]) -> int:
    width = usual_width(rows)
    if names is None:
        return width
    # Empty cells may trail the rows, but a cell under no name is a fault.
    return len(names) if any(any(row[len(names) :]) for row in rows) else max(len(names), width)
