"""Which group each graph of a cohort is in, and whom it is of."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.cohort import Cohort
from dblock.readers.cohorts.listing import stem, texts_of
from dblock.readers.edges.columns import Header
from dblock.readers.nodes.cells import Cells
from dblock.readers.vocabulary import squeezed
from dblock.runtime.job import job, note
from dblock.storage.urls import redact

# In order of preference.
_GROUPS = ("group", "label", "condition", "diagnosis", "genotype", "treatment", "class")
_SUBJECTS = ("subject", "subjectid", "participant", "participantid", "animal", "animalid", "mouse")
_GENOTYPE = re.compile(r"(([a-z])[ /]?\2[ ;]?)+")  # AA, Aa and aa are three.
Column = list[str | None]


@dataclass(frozen=True)
class Groups:
    """For each graph. None stands for an empty cell."""

    groups: Column
    subjects: Column


@job()
def read_groups(data: Any, cohort: Cohort, group: str | None, subject: str | None) -> Groups:
    """From a table with a row a graph, a dict by name, or a list in the graphs' order."""
    cells = Cells.of(_as_table(data, cohort.names), None, "graph", "The table of groups")
    where = cells.where
    header, names = (
        Header(where, cells.names, len(cells.names), ()),
        list(map(squeezed, cells.names)),
    )
    columns = [[cell and redact(cell) for cell in texts_of(column)] for column in cells.columns]
    key, rows = _rows(columns, names, cohort.names, where)

    def chosen(given: str | None, option: str, usual: Sequence[str]) -> int | None:
        known = (names.index(name) for name in usual if name in names)
        return next(known, None) if given is None else header.find(given, option)

    who = None if subject == "none" else chosen(subject, "--subject-column", _SUBJECTS)
    others = [
        column
        for column in range(len(names))
        if column not in (key, who) and names[column] != "node"
    ]
    if (what := chosen(group, "--group-column", _GROUPS)) is None:
        if len(others) != 1:
            raise InputError(
                f"{where} has the columns {header.listed()}. Name that of the groups with "
                "--group-column."
            )
        what = others[0]

    def of_graphs(place: int) -> Column:
        return [None if row is None else columns[place][row] for row in rows]

    # Graphs that share a row, as the sessions of a BIDS participant do, are of one subject.
    subjects: Column = list(cohort.subjects or of_graphs(key)) if who is None else of_graphs(who)
    subjects = list(cohort.names) if subject == "none" else subjects
    grouping = Groups(
        _spelled_alike(of_graphs(what)),
        subjects if who in (None, key) else _spelled_alike(subjects),
    )
    _check(grouping, header.label(what), where)
    note(f"The graphs' names in {where} come from {header.label(key)}.")
    return grouping


def _spelled_alike(cells: Column) -> Column:
    """Names that differ only in letter case or spacing take the commonest of their spellings."""
    usual: dict[str, str] = {}
    spellings: dict[str | None, str] = {}
    for name, _ in Counter(filter(None, cells)).most_common():
        plain = "".join(name.casefold().split())
        spellings[name] = usual.setdefault(name if _GENOTYPE.fullmatch(plain) else plain, name)
    if changes := [f"{name} as {common}" for name, common in spellings.items() if name != common]:
        note(f"Read {', '.join(changes[:5])}: they differ only in letter case or spaces.")
    return [spellings.get(cell) for cell in cells]


def _as_table(data: Any, names: list[str]) -> Any:
    if isinstance(data, Mapping):
        names, data = list(map(str, data)), list(data.values())
    elif isinstance(data, str | os.PathLike | pa.Table):
        return data
    elif hasattr(data, "index") and hasattr(data, "ndim"):
        is_counted = type(data.index).__name__ == "RangeIndex" and len(data) == len(names)
        return data.set_axis(names) if is_counted and data.ndim == 1 else data
    if np.shape(data) != (len(names),):
        raise InputError(f"There are {len(names):,} graphs. Give a group for each, or a table.")
    return pa.table(
        {"graph": names, "group": [None if group is None else str(group) for group in data]}
    )


def _rows(
    columns: list[Column], heads: list[str], names: list[str], where: str
) -> tuple[int, list[int | None]]:
    """The column that names most of the graphs, and each graph's row in it."""
    matches = [_matches(column, names) for column in columns]
    counts = [(sum(match is not None for match in rows), len(set(rows))) for rows in matches]
    if not counts or not max(counts)[0]:
        raise InputError(
            f"No column of {where} names any graph, such as {names[0]}. Put the graphs' names in a "
            "column graph."
        )
    # Row numbers and subjects' numbers may match as many by chance.
    ranks = [(head in ("graph", "scan"), head not in ("", "node")) for head in heads]
    key = max(
        range(len(counts)),
        key=lambda place: (counts[place][0] > 0 and ranks[place][0], counts[place], ranks[place]),
    )
    if names[0] == "0" and matches[key][0] is None and str(len(names)) in columns[key]:
        raise InputError(f"{where} counts the graphs from 1, and they count from 0. Subtract 1.")
    repeats = Counter(columns[key])
    for row in {match for match in matches[key] if match is not None}:
        if repeats[columns[key][row]] > 1:
            raise InputError(f"{where} has two rows for {columns[key][row]}. Keep one.")
    return key, matches[key]


def _matches(column: Column, names: list[str]) -> list[int | None]:
    """A cell names a graph, or its file, or its name's start: sub-01 for sub-01_ses-2."""
    spellings = (lambda cell: stem(cell).casefold(), str.casefold, stem, str)  # The last wins.
    rows = {spell(text): row for spell in spellings for row, text in enumerate(column) if text}

    def row_of(name: str) -> int | None:
        starts = (name[:end] for end in range(len(name), 0, -1) if name[end : end + 1] in "_/")
        keys = (key for start in starts for key in (start, start.casefold()))
        return next((rows[key] for key in keys if key in rows), None)

    return list(map(row_of, names))


def _check(grouping: Groups, column: str, where: str) -> None:
    groups = [group for group in grouping.groups if group is not None]
    if not 2 <= len(set(groups)) < len(groups):
        raise InputError(
            f"The column {column} of {where} puts {len(groups):,} graphs in {len(set(groups)):,} "
            "groups. It takes two or more, and some with several graphs: check --group-column."
        )
    lacking = len(grouping.groups) - len(groups)
    note(
        f"{column} gives {len(set(groups)):,} groups."
        + f" {lacking:,} graphs have none, and are left out of the tests." * bool(lacking)
    )
