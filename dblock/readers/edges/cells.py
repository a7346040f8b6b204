"""What the first cells of an edge list say, where its columns have no telling names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import gcd

from dblock.errors import InputError
from dblock.readers.options import Options
from dblock.readers.text.headers import Row, column
from dblock.readers.text.table import Table, count_rows
from dblock.runtime.job import note

UNIX_TIMES = (6e8, 2.2e9)  # 1989 to 2039
SHORTEST_TICK = 10  # Sensors of contacts report every 20 seconds.
_DATE = r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([T ].*)?|\d\d?:\d\d(:[\d.]+)?"
_DECIMAL = r"-?\d+([.,]\d+)?([eE][-+]?\d+)?"


def are_unix_times(cells: Sequence[str]) -> bool:
    return _all(r"\d{9,10}", cells) and all(UNIX_TIMES[0] < int(c) < UNIX_TIMES[1] for c in cells)


def no_ends(rows: Sequence[Row]) -> list[int]:
    """Those of the first two columns that hold dates, fractions or relations."""
    first, second, third = columns = [column(rows, number) for number in range(3)]
    found = [n for n in (0, 1) if _all(_DATE, columns[n])]
    # Some ids look like fractions, as arXiv's do, but then both ends have them.
    are_fractions = [_are_fractions(cells) for cells in (first, second)]
    if sum(are_fractions) == 1 and not set(first) & set(second):
        found.append(are_fractions.index(True))
    is_apart = not set(second) & {*first, *third} and 2 * len(set(second)) <= len(second)
    if is_apart and set(first) & set(third) and not any(map(str.isdecimal, second)):
        found.append(1)
    return found


def check_not_timed(table: Table) -> None:
    """Refuse rows of ``time i j`` with no header: the first column is unlike the two after it."""
    times, first, second = columns = [column(table.rows, number) for number in range(3)]
    if not (_all(r"\d{1,18}", times) and second):
        return
    ticks, ends = list(map(int, times)), (set(first), set(second))
    is_clock = ticks == sorted(ticks) and len(set(ticks)) > 2
    is_unlike = not set(times) & (ends[0] | ends[1]) or gcd(*ticks) >= SHORTEST_TICK
    are_alike = 3 * len(ends[0] & ends[1]) >= len(ends[0] | ends[1])
    is_unix = list(map(are_unix_times, columns)) == [True, False, False]
    if (is_clock and is_unlike and are_alike) or (is_unix and (is_clock or are_alike)):
        raise InputError(
            f"Column 1 of {table.name} looks like times, such as {times[0]}. Name the ends, as "
            "with --source 2 and --target 3."
        )


def without_count_line(table: Table, options: Options) -> Table:
    """Skip a first line ``n m`` or ``n n m`` that counts the nodes and the edges below it."""
    if table.names or options.format or len(table.rows) < 3:
        return table
    counts, rows = list(filter(None, table.rows[0])), table.rows[1:]
    ids = column(rows, 0) + column(rows, 1)
    if len(counts) not in (2, 3) or not _all(r"\d{1,18}", counts):
        return table
    nodes, edges = max(map(int, counts[:-1])), int(counts[-1])
    highest = max(map(int, ids)) if _all(r"\d{1,18}", ids) else len(set(ids))
    if highest > nodes or 2 * edges < len(rows):
        return table
    below = replace(table, skip=table.skip + 1, rows=rows)
    # A line takes four bytes or more, and only a count that could be true is worth a pass.
    file = table.lines.file
    if not (table.complete or file.compression or 4 * edges < file.size):
        return table
    found = len(rows) if table.complete else sum(count_rows(below))
    is_no_edge = edges > nodes if len(counts) == 2 else len(rows[0]) == 2 or len(rows) > 9
    if found in (edges, 2 * edges) and (is_no_edge or len(counts) < len(rows[0])):
        note(f"The first row of {table.name} counts {nodes:,} nodes and {edges:,} edges.")
        return below
    if len(counts) == 2 and (found == edges or (is_no_edge and found > 9 and nodes <= highest + 1)):
        raise InputError(
            f"The first row of {table.name} ({nodes} {edges}) could be an edge, or count the nodes "
            f"and the {found:,} edges below. Delete it, or if it is an edge, say --format edges."
        )
    return table


def _all(pattern: str, cells: Sequence[str]) -> bool:
    return bool(cells) and all(re.fullmatch(pattern, cell) for cell in cells)


def _are_fractions(cells: Sequence[str]) -> bool:
    return _all(_DECIMAL, cells) and any(float(c.replace(",", ".")) % 1 > 0 for c in cells)
