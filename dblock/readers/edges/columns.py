"""Which columns of an edge list hold its sources, targets and weights."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from warnings import warn

from dblock.errors import DblockWarning, InputError
from dblock.readers import naming
from dblock.readers.edges import times
from dblock.readers.edges.cells import check_not_points, check_not_timed, lists_two_neighbours
from dblock.readers.options import Options
from dblock.readers.text import headers
from dblock.readers.text.headers import Row
from dblock.readers.vocabulary import (
    BOOKKEEPING,
    COUNTING,
    GRAPH_NAMES,
    ROLES,
    WEIGHTS,
    squeezed,
    words,
)
from dblock.runtime.job import note

NO_WEIGHT = "none"
_DIVIDE = "Divide them by commas, semicolons, tabs or spaces."


@dataclass(frozen=True)
class Header:
    """A table's columns, as far as choosing among them needs."""

    where: str
    names: Sequence[str] | None
    width: int
    numeric: Collection[int]
    no_ends: Collection[int] = ()
    """The columns whose cells are empty, or show that they hold no ids."""
    rows: Sequence[Row] = ()
    """A sample from the top, as text."""

    @property
    def is_unnamed(self) -> bool:
        return all(map(naming.is_placeholder, self.names or []))

    def cells(self, column: int) -> list[str]:
        return headers.column(self.rows, column)

    def label(self, column: int) -> str:
        return (self.names[column] if self.names else "") or f"column {column + 1}"

    def listed(self, columns: Sequence[int] | None = None) -> str:
        columns = range(self.width) if columns is None else columns
        return ", ".join(map(self.label, columns[:12])) + (", …" if len(columns) > 12 else "")

    def find(self, wanted: str | int, option: str) -> int:
        """A column by its name in any letter case, or else by its number from 1."""
        for spell in (str, lambda name: str(name).strip().casefold(), squeezed):
            places = [
                i for i, name in enumerate(self.names or []) if spell(name) == spell(wanted) != ""
            ]
            if len(places) == 1:
                return places[0]
            if places:
                raise InputError(
                    f"{self.where} has {len(places)} columns called {wanted}. Give {option} a "
                    f"column's number: {' or '.join(str(i + 1) for i in places)}."
                )
        if str(wanted).isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        raise InputError(
            f"{self.where} has no column {wanted}; it has {self.listed()}. Give {option} one's "
            "name, or its number from 1."
        )


@dataclass(frozen=True)
class EdgeColumns:
    source: int
    target: int
    weight: int | None
    bipartite: bool = False
    by: int | None = None

    @property
    def used(self) -> list[int]:
        return [
            place for place in (self.source, self.target, self.weight, self.by) if place is not None
        ]

    def describe(self, header: Header) -> str:
        weight = (
            "no weights" if self.weight is None else f"weights from {header.label(self.weight)}"
        )
        source, target = header.label(self.source), header.label(self.target)
        return f"Edges go from {source} to {target}, with {weight}."


def choose_columns(header: Header, options: Options) -> EdgeColumns:
    """Choose by the user's word, then by name, then by position."""
    weight = options.weight
    taken = [] if weight is None or is_no_weight(weight) else [header.find(weight, "--weight")]
    by = None if options.by is None else header.find(options.by, "--by")
    if by is not None:
        header, taken = replace(header, numeric=set(header.numeric) - {by}), [*taken, by]
    if header.is_unnamed and options.source is None:
        check_not_timed(header.rows, header.where)
    source, target = _ends(header, options, taken)
    if options.source is None and not naming.names_direction(header.names or []):
        check_not_points(header.cells(source), header.cells(target), header.where)
    bipartite = options.bipartite or _are_two_kinds(header, (source, target), options)
    chosen = EdgeColumns(
        source, target, choose_weight(header, weight, (source, target)), bipartite, by
    )
    if len(set(chosen.used)) < len(chosen.used):
        raise InputError(
            f"{chosen.describe(header)} Give --source, --target{'' if by is None else ', --by'} "
            "and --weight a column each."
        )
    note(chosen.describe(header))
    if by is None:
        _warn_of_cohort(header, chosen)
    return chosen


def _warn_of_cohort(header: Header, chosen: EdgeColumns) -> None:
    for column, name in enumerate(header.names or []):
        if squeezed(name) in GRAPH_NAMES and column not in chosen.used:
            warn(
                f"{header.where} has a column {name}, and looks like a cohort. The edges of all "
                f"its graphs are added up. To keep them apart, use `dblock cohort --by {name}`.",
                DblockWarning,
                stacklevel=2,
            )
            return


def choose_weight(header: Header, wanted: str | int | None, ends: Sequence[int] = ()) -> int | None:
    """The column that the user names, or that has a weight's name, or the only other numbers if
    they have no name and are no times. Any other numbers that could be weights are asked about.
    """
    if wanted is not None:
        return None if is_no_weight(wanted) else header.find(wanted, "--weight")
    names = header.names or [""] * header.width
    others = [column for column in range(header.width) if column not in ends]
    numbers = [c for c in others if c in header.numeric and _may_weigh(header, c, ends)]
    named = [[c for c in others if squeezed(names[c]) in known] for known in WEIGHTS]
    named[2] = [column for column in named[2] if column in header.numeric]
    named.append([column for column in numbers if naming.names_strength(names[column])])
    candidates = next(filter(None, named), numbers)
    if len(candidates) > 1:
        raise InputError(
            f"{header.where} has several columns that could be the weights: "
            f"{header.listed(candidates)}. Choose one by its name or number with --weight, or use "
            f"--weight {NO_WEIGHT}." + _other_formats(header, ends)
        )
    if candidates and not any(named):
        _check_unnamed_weight(header, candidates[0], ends)
    return candidates[0] if candidates else None


def _check_unnamed_weight(header: Header, column: int, ends: Sequence[int]) -> None:
    name, cells = header.names[column] if header.names else "", header.cells(column)
    if not (cells and naming.is_placeholder(name)):
        called = repr(name) if name else column + 1
        raise InputError(
            f"{header.where} has numbers in {header.label(column)}, and nothing says that they are "
            f"weights. If more means a stronger edge, say --weight {called}; to ignore them, "
            f"say --weight {NO_WEIGHT}.{_other_formats(header, ends)}"
        )
    if lists_two_neighbours(header.rows):
        raise InputError(
            f"{header.where} has a row for each node, and nodes' numbers in column 3. If those are "
            "neighbours, say --format neighbors; if they are weights, say --weight 3."
        )
    if times.could_be_times(cells, list(zip(*map(header.cells, ends), strict=False))):
        raise InputError(
            f"Column {column + 1} of {header.where} looks like times or years, such as {cells[-1]}"
            f". Ignore it with --weight {NO_WEIGHT}, or keep it with --weight {column + 1}."
        )


def _other_formats(header: Header, ends: Sequence[int]) -> str:
    """What else a table may be that is all numbers, and whose ends have no telling names."""
    if not ends or len(header.numeric) < header.width - 1 or naming.known_pairs(header.names or []):
        return ""
    lists = ", and for the indices of nearest neighbours --format neighbors" * header.is_unnamed
    return f" For a matrix, use --format matrix{lists}."


def is_no_weight(wanted: str | int) -> bool:
    return wanted is False or str(wanted).casefold() == NO_WEIGHT


def _ends(header: Header, options: Options, taken: list[int]) -> tuple[int, int]:
    given = [
        None if wanted is None else header.find(wanted, option)
        for wanted, option in ((options.source, "--source"), (options.target, "--target"))
    ]
    known = [column for column in given if column is not None]
    pairs = [pair for pair in naming.known_pairs(header.names or []) if set(known) <= set(pair)]
    if len(known) < 2 and len(pairs) > 1:
        choices = "; ".join(" and ".join(map(header.label, pair)) for pair in pairs[:6])
        raise InputError(
            f"{header.where} has several pairs of columns that could be the ends of its edges: "
            f"{choices}. Choose with --source and --target."
        )
    free = [c for c in (pairs[0] if pairs else _by_position(header, taken)) if c not in known]
    if len(known) + len(free) < 2:
        cure = "A weight, a time or a relation is no end: add the other, or name both with "
        raise InputError(
            f"{header.where} needs a column of sources and one of targets, and has only "
            f"{header.listed()}. "
            + (f"{cure}--source and --target." if header.width > 1 else _DIVIDE)
        )
    source, target = (free.pop(0) if column is None else column for column in given)
    return source, target


def _by_position(header: Header, taken: list[int]) -> list[int]:
    columns = [c for c in range(header.width) if c not in taken and c not in header.no_ends]
    if names := header.names:
        columns = [column for column in columns if not naming.is_never_end(names[column])]
        for unfit in _is_index, lambda name: squeezed(name) in BOOKKEEPING | {"graph", "scan"}:
            if len(fitter := [column for column in columns if not unfit(names[column])]) >= 2:
                columns = fitter
        columns[:2] = sorted(columns[:2], key=lambda column: naming.end_named(names[column]))
        if columns and _is_index(names[columns[0]]) and naming.end_named(names[columns[-1]]):
            return columns[1:]
    return columns


def _are_two_kinds(header: Header, ends: tuple[int, int], options: Options) -> bool:
    """Whether the ends' names say that they are different things, as userId and movieId do."""
    if not header.names or options.directed is not None:
        return False
    names = [header.names[end] for end in ends]
    kinds, stems = list(map(naming.kinds_named, names)), list(map(naming.stems, names))
    both = " and ".join(names)
    if naming.name_two_kinds(*names):
        note(
            f"{both} name different kinds of thing, so the graph is bipartite. For one set of "
            "nodes, say --directed or --undirected."
        )
        return True
    # Text that both columns hold is one thing. Numbers are equal by chance.
    is_one = naming.known_pairs(names) or any(map(naming.end_named, names)) or kinds[0] & kinds[1]
    if is_one or ROLES & (stems[0] | stems[1]) or not set(ends) <= set(header.numeric):
        return False
    if len({re.sub(r"\d", "", name) for name in names}) > 1:
        doubt = (
            f"{both} in {header.where} may number different kinds of thing. Say --bipartite for "
            "two sets of nodes, or --directed or --undirected for one."
        )
        if (any(kinds) or "id" in stems[0] & stems[1]) and options.source is None:
            raise InputError(doubt + _other_formats(header, ends))
        warn(f"{doubt} They are read as one.", DblockWarning, stacklevel=2)
    return False


def _is_index(name: str) -> bool:
    return words(name)[:1] in ([], ["unnamed"])


def _may_weigh(header: Header, column: int, ends: Sequence[int]) -> bool:
    if header.is_unnamed and ends and column < min(ends):
        # What comes before the ends, and ascends, numbers or dates the rows.
        cells = header.cells(column)
        return not (times.ascend(cells) or times.could_be_times(cells))
    if (names := header.names) is None:
        return True
    pair = [names[end] for end in ends]
    # CAVE's tables, whose ends are points, have a row a synapse, and their numbers describe it.
    if any("pt" in words(name) for name in pair):
        return bool(COUNTING.intersection(words(names[column])))
    # Beside Interactor A and Interactor B, Organism A says something of a node.
    marks = set(words(pair[0])) ^ set(words(pair[1])) if naming.known_pairs(pair) else set()
    is_unfit = naming.is_never_weight(names[column]) or marks.intersection(words(names[column]))
    return bool(names[column] or column) and not is_unfit
