"""What the first cells of an edge list say, where its columns have no telling names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import gcd, inf

from dblock.errors import InputError
from dblock.graph.signs import not_a_graph
from dblock.readers.edges.times import UNIX_SECONDS, are_dates, ascend
from dblock.readers.matrices.layout import count_up
from dblock.readers.options import Options
from dblock.readers.text.headers import Row, column
from dblock.readers.text.numbers import DECIMAL, is_number
from dblock.readers.text.table import Table, count_rows
from dblock.runtime.job import note

SHORTEST_TICK = 10  # Sensors of contacts report every 20 seconds.
_DATE = r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([T ].*)?|\d\d?:\d\d(:[\d.]+)?"


def no_ends(rows: Sequence[Row]) -> list[int]:
    """Which of the first two columns hold dates, fractions or relations."""
    first, second, third = columns = [column(rows, number) for number in range(3)]
    dates = [n for n in (0, 1) if _all(_DATE, columns[n])]
    # Some ids look like fractions, as arXiv's do, but then both ends have them.
    are_fractions = [_are_fractions(cells) for cells in (first, second)]
    if sum(are_fractions) == 1 and not set(first) & set(second):
        dates.append(are_fractions.index(True))
    is_apart = not set(second) & {*first, *third} and 2 * len(set(second)) <= len(second)
    if is_apart and set(first) & set(third) and not any(map(str.isdecimal, second)):
        dates.append(1)
    return dates


def check_not_timed(rows: Sequence[Row], where: str) -> None:
    """Refuse rows of ``time i j`` with no header: the first column is unlike the two after it."""
    times, first, second = columns = [column(rows, number) for number in range(3)]
    if not (_all(r"\d{1,19}", times) and second):
        return
    ends = set(first), set(second)
    is_unlike = not set(times) & (ends[0] | ends[1]) or gcd(*map(int, times)) >= SHORTEST_TICK
    are_alike = 3 * len(ends[0] & ends[1]) >= len(ends[0] | ends[1])
    is_dated = list(map(are_dates, columns)) == [True, False, False]
    is_unix = is_dated and int(times[0]) > UNIX_SECONDS[0]
    if (are_alike and is_unlike and (ascend(times) or is_dated)) or (is_unix and ascend(times)):
        raise InputError(
            f"Column 1 of {where} looks like times, such as {times[0]}. Name the ends, as "
            "with --source 2 and --target 3."
        )


def check_not_points(sources: Sequence[str], targets: Sequence[str], where: str) -> None:
    """Refuse ends that are measurements: fractions that are negative, or that never come again."""
    fractions = [cell for cells in (sources, targets) if _are_fractions(cells) for cell in cells]
    is_signed = any(cell.startswith("-") for cell in fractions)
    if is_signed or len(set(fractions)) == len(fractions) > 20:
        example = min(fractions)
        raise not_a_graph(
            f"{where} has numbers such as {example} where an edge list has ids",
            "If they are ids, name their columns with --source and --target.",
        )


def lists_two_neighbours(rows: Sequence[Row]) -> bool:
    """Whether row i is i and two other nodes, with the second as widely spread as the first."""
    nodes, nearest, second = (column(rows, number) for number in range(3))
    if len(rows) < 20 or not (count_up(nodes) and _all(r"\d{1,18}", nearest + second)):
        return False
    spread = max(map(int, second)) / max(*map(int, nearest), 1)
    is_varied = 3 * len(set(second)) > len(rows)
    return 0.8 < spread < 1.25 and is_varied and all(len(set(row[:3])) == 3 for row in rows)


def with_rare_weights(table: Table, options: Options) -> Table:
    """Make room for a third column that few rows have, once the user has said to ignore it."""
    longer = [row for row in table.rows if any(row[2:])]
    if table.names or table.dialect.width != 2 or not longer:
        return table
    if any(any(row[3:]) or not is_number(row[2]) for row in longer):
        return table
    if options.weight is None:
        raise InputError(
            f"In {table.name} a few rows have a third number, such as {' '.join(longer[0][:3])}, "
            "and the others' weights are missing. Give every row a weight, or ignore them with "
            "--weight none. For rows of neighbours, say --format adjacency."
        )
    return replace(table, dialect=replace(table.dialect, width=3))


def without_count_line(table: Table, options: Options) -> Table:
    """Skip a first line that counts the nodes and the edges below it.

    It is ``n m``, ``m n``, ``n n m``, or ``n m`` and then a flag or two, as METIS has them.
    """
    if table.names or options.format or len(table.rows) < 3:
        return table
    cells, rows = list(filter(None, table.rows[0])), table.rows[1:]
    if len(cells) not in (2, 3, 4) or not _all(r"\d{1,18}", cells):
        return table
    counts, ids = list(map(int, cells)), column(rows, 0) + column(rows, 1)
    highest = max(map(int, ids)) if _all(r"\d{1,18}", ids) else len(set(ids))
    readings = [(max(counts[:2]), counts[2])] if len(counts) == 3 else []
    readings += [(counts[0], counts[1]), (counts[1], counts[0])]
    # A line takes four bytes or more, and only a count that could be true is worth a pass.
    file = table.lines.file
    most = inf if table.complete or file.compression else file.size / 4
    readings = [(n, m) for n, m in readings if highest <= n and len(rows) / 2 <= m < most]
    if not readings:
        return table
    below = replace(table, skip=table.skip + 1, rows=rows)
    n_rows = len(rows) if table.complete else sum(count_rows(below))
    for nodes, edges in readings:
        is_size_line = len(counts) == 3 and (nodes, edges) == (max(counts[:2]), counts[2])
        is_no_edge = len(rows[0]) == 2 or len(rows) > 9 if is_size_line else edges > nodes
        if n_rows in (edges, 2 * edges) and (is_no_edge or len(counts) != len(rows[0])):
            note(f"The first row of {table.name} counts {nodes:,} nodes and {edges:,} edges.")
            return below
        is_near = is_no_edge and n_rows > 9 and nodes <= highest + 1
        is_usual_order = [nodes, edges] == counts[:2] and (len(counts) == 2 or n_rows > 9)
        if is_usual_order and (n_rows == edges or is_near):
            raise InputError(
                f"The first row of {table.name} ({' '.join(cells)}) could be an edge, or count the "
                f"nodes and the {n_rows:,} edges below. Delete it, or if it is an edge, say "
                "--format edges."
            )
    return table


def _all(pattern: str, cells: Sequence[str]) -> bool:
    return bool(cells) and all(re.fullmatch(pattern, cell) for cell in cells)


def _are_fractions(cells: Sequence[str]) -> bool:
    return _all(DECIMAL, cells) and any(float(c.replace(",", ".")) % 1 > 0 for c in cells)
