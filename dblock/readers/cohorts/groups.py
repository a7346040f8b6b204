"""Which group each graph of a cohort is in, and whom it is of."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import is_number
from dblock.graph.cohort import Cohort
from dblock.readers.cohorts.listing import stem, texts_of
from dblock.readers.edges.columns import Header
from dblock.readers.nodes.cells import Cells
from dblock.readers.vocabulary import squeezed, words
from dblock.runtime.job import job, note
from dblock.storage.urls import redact

# In order of preference.
_GROUPS = ("group", "label", "condition", "diagnosis", "genotype", "treatment", "class")
_SUBJECTS = ("subject", "subjectid", "participant", "participantid", "animal", "animalid", "mouse")
_GENOTYPE = re.compile(r"(([a-z])[ /]?\2[ ;]?)+")  # AA, Aa and aa are three.
_CODES = ("site", "batch", "scanner", "cage", "litter", "family", "strain", "cohort", "id", "code")
MOST_CODES = 5  # With no more distinct numbers than this, a column holds categories.
Column = list[str | None]
Names = str | Sequence[Any] | None


@dataclass(frozen=True)
class Groups:
    """For each graph. None stands for an empty cell."""

    groups: Column
    subjects: Column
    column: str = "group"
    values: np.ndarray | None = None
    """If the groups are a quantity, such as age, their numbers."""
    contrast: tuple[str, ...] = ()
    """The only two groups to test, if they were named."""
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    """By its name, a column of numbers or one for each category. NaN is an empty cell."""


@job()
def read_groups(
    data: Any,
    cohort: Cohort,
    group: str | None,
    subject: str | None,
    contrast: Names = None,
    adjust: Names = None,
) -> Groups:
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
    held = [header.find(name, "--adjust") for name in _listed(adjust)]
    others = [
        column
        for column in range(len(names))
        if column not in (key, who, *held) and names[column] != "node"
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
    if what in held:
        raise InputError(f"{cells.names[what]} is what is tested, so leave it out of --adjust.")

    def quantity(place: int) -> np.ndarray | None:
        values = _numbers(cells.names[place], cells.typed(cells.names[place], cells.columns[place]))
        return (
            None if values is None else np.array([np.nan if r is None else values[r] for r in rows])
        )

    def covariate(place: int) -> np.ndarray:
        if (values := quantity(place)) is not None:
            return values[:, None]
        texts = _spelled_alike(of_graphs(place))
        kinds = sorted(set(filter(None, texts)))
        note(f"{cells.names[place]} is held fixed as {len(kinds):,} categories.")
        return np.array(
            [[text == kind if text else np.nan for kind in kinds] for text in texts], float
        )

    values = None if contrast else quantity(what)
    groups = _spelled_alike(of_graphs(what))
    if values is not None:
        groups = [None if np.isnan(value) else f"{value:.15g}" for value in values]
    grouping = Groups(
        groups,
        subjects if who in (None, key) else _spelled_alike(subjects),
        cells.names[what] or "group",
        values,
        _contrasted(contrast, groups),
        {cells.names[place]: covariate(place) for place in held},
    )
    _check(grouping, header.label(what), where)
    note(f"The graphs' names in {where} come from {header.label(key)}.")
    return grouping


def _listed(names: Names) -> list[str]:
    listed = names.split(",") if isinstance(names, str) else [] if names is None else names
    return [str(name).strip() for name in listed]


def _numbers(name: str, column: Any) -> np.ndarray | None:
    """A column's numbers, unless they are few, or its name says that they are codes."""
    if not is_number(column.type) or {*_GROUPS, *_CODES}.intersection(words(name)):
        return None
    values = column.cast(pa.float64(), safe=False).fill_null(np.nan).to_numpy(zero_copy_only=False)
    if np.isinf(values).any():
        raise InputError(f"The column {name} holds an infinite number. Correct it.")
    return values if len(np.unique(values[~np.isnan(values)])) > MOST_CODES else None


def _contrasted(contrast: Names, groups: Column) -> tuple[str, ...]:
    known = sorted(set(filter(None, groups)))
    spellings = {name.casefold(): name for name in known} | {name: name for name in known}
    chosen = tuple(spellings.get(n) or spellings.get(n.casefold(), "") for n in _listed(contrast))
    if contrast is not None and not (len(chosen) == len(set(chosen)) == 2 and all(chosen)):
        raise InputError(
            f"--contrast names two of the groups, which are {', '.join(known[:12])}; it is "
            f"{','.join(_listed(contrast))}."
        )
    return chosen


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
    if grouping.values is None and not 2 <= len(set(groups)) < len(groups):
        raise InputError(
            f"The column {column} of {where} puts {len(groups):,} graphs in {len(set(groups)):,} "
            "groups. It takes two or more, and some with several graphs: check --group-column."
        )
    lacking = len(grouping.groups) - len(groups)
    note(
        (
            f"{column} gives {len(set(groups)):,} groups."
            if grouping.values is None
            else f"{column} is a quantity, so a linear trend in it is tested."
        )
        + f" {lacking:,} graphs have none, and are left out of the tests." * bool(lacking)
    )
