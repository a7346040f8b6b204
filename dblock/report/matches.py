"""The page's table of an annotation's values: which the clusters find, split or merge."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from dblock.report.naming import named
from dblock.report.tables import Line, Table
from dblock.results.matches import matches
from dblock.results.result import Result

OPEN_ROWS, MOST_ROWS = 10, 10_000
MOST_TABLES = 2
LEAST_SHARE = 0.05  # of a value or of its cluster, for another to be worth naming


def match_tables(result: Result) -> Iterator[Table]:
    """For cell types, by the columns that say most of them, or by the one that names them."""
    if result.method != "types" and "name_by" not in result.details:
        return
    for tally in named(result).tallies[: 1 if "name_by" in result.details else MOST_TABLES]:
        table = matches(tally)
        outcomes = Counter(table["outcome"].to_pylist()).most_common()
        caption = (
            f"Of {len(table):,} values, {', '.join(f'{n:,} {word}' for word, n in outcomes)}. A "
            "value is found if its Jaccard index with one cluster is above a half. "
            "To look one up, open the rest and search the page."
        )
        caption += " `dblock describe --by` lists all." * (len(table) > MOST_ROWS)
        rows = list(map(_row, table[:MOST_ROWS].to_pylist()))
        head = [tally.name, "Nodes", "Outcome", "Lies in", "Of that cluster", "Shared with"]
        title = f"Found, split and merged: {tally.name}"
        yield Table(title, caption, head, rows[:OPEN_ROWS], rows[OPEN_ROWS:])


def _row(match: dict[str, Any]) -> list[Any]:
    places = [
        Line("", f"cluster {match[f'{rank}cluster']}", f"{match[f'{rank}share']:.0%}")
        for rank in ("", "next_")
        if match[f"{rank}share"] >= LEAST_SHARE
    ]
    others = [Line(match["merged_with"])] if 0 < match["purity"] <= 1 - LEAST_SHARE else []
    size, purity = f"{match['size']:,}", f"{match['purity']:.0%}"
    return [[Line(match["value"])], size, [Line(match["outcome"])], places, purity, others]
