"""Which columns of an edge list hold its sources, targets and weights."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dblock.errors import InputError
from dblock.readers.options import Options
from dblock.readers.vocabulary import (
    BOOKKEEPING,
    WEIGHTS,
    end_named,
    is_weight_name,
    known_pairs,
    squeezed,
    words,
)

NO_WEIGHT = "none"


@dataclass(frozen=True)
class Header:
    """A table's columns, as far as choosing among them needs."""

    where: str
    names: Sequence[str] | None
    width: int
    numeric: Collection[int]
    empty: Collection[int] = ()

    def label(self, column: int) -> str:
        return (self.names[column] if self.names else "") or f"column {column + 1}"

    def listed(self, columns: Sequence[int] | None = None) -> str:
        columns = range(self.width) if columns is None else columns
        return ", ".join(map(self.label, columns[:12])) + (", …" if len(columns) > 12 else "")

    def find(self, wanted: str | int, option: str) -> int:
        """A column by its name in any letter case, or else by its number from 1."""
        for spell in (str, lambda name: str(name).strip().casefold(), squeezed):
            found = [
                i for i, name in enumerate(self.names or []) if spell(name) == spell(wanted) != ""
            ]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{self.where} has {len(found)} columns called {wanted}. Give {option} a "
                    f"column's number: {' or '.join(str(i + 1) for i in found)}."
                )
        if str(wanted).isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        raise InputError(
            f"{self.where} has no column {wanted}; it has {self.listed()}. Give {option} one's "
            "name, or its number from 1."
        )


@dataclass(frozen=True)
class Columns:
    source: int
    target: int
    weight: int | None

    @property
    def used(self) -> list[int]:
        return [self.source, self.target, *([] if self.weight is None else [self.weight])]

    def describe(self, header: Header) -> str:
        weight = (
            "no weights" if self.weight is None else f"weights from {header.label(self.weight)}"
        )
        source, target = header.label(self.source), header.label(self.target)
        return f"Edges go from {source} to {target}, with {weight}."


def choose_columns(header: Header, options: Options) -> Columns:
    """Choose by the user's word, then by name, then by position."""
    weight = options.weight
    taken = [] if weight is None or is_no_weight(weight) else [header.find(weight, "--weight")]
    source, target = _ends(header, options, taken)
    chosen = Columns(source, target, choose_weight(header, weight, (source, target)))
    if len(set(chosen.used)) < len(chosen.used):
        raise InputError(
            f"{chosen.describe(header)} Give --source, --target and --weight a column each."
        )
    return chosen


def choose_weight(
    header: Header, wanted: str | int | None, ends: Collection[int] = ()
) -> int | None:
    """The column that the user names, or that has a known name, or that alone holds numbers."""
    if wanted is not None:
        return None if is_no_weight(wanted) else header.find(wanted, "--weight")
    names = header.names or [""] * header.width
    others = [column for column in range(header.width) if column not in ends]
    groups = [[c for c in others if squeezed(names[c]) in known] for known in WEIGHTS]
    groups[2] = [column for column in groups[2] if column in header.numeric]
    groups.append([c for c in others if c in header.numeric and not _is_bookkeeping(header, c)])
    candidates = next(filter(None, groups), [])
    if len(candidates) > 1:
        raise InputError(
            f"{header.where} has several columns that could be the weights: "
            f"{header.listed(candidates)}. Choose one by its name or number with --weight, or use "
            f"--weight {NO_WEIGHT}."
            + ("" if header.names else " For a matrix, use --format matrix.")
        )
    return candidates[0] if candidates else None


def is_no_weight(wanted: str | int) -> bool:
    return wanted is False or str(wanted).casefold() == NO_WEIGHT


def _ends(header: Header, options: Options, taken: list[int]) -> tuple[int, int]:
    given = [
        None if wanted is None else header.find(wanted, option)
        for wanted, option in ((options.source, "--source"), (options.target, "--target"))
    ]
    known = [column for column in given if column is not None]
    pairs = [pair for pair in known_pairs(header.names or []) if set(known) <= set(pair)]
    if len(known) < 2 and len(pairs) > 1:
        choices = "; ".join(" and ".join(map(header.label, pair)) for pair in pairs[:6])
        raise InputError(
            f"{header.where} has several pairs of columns that could be the ends of its edges: "
            f"{choices}. Choose with --source and --target."
        )
    free = [c for c in (pairs[0] if pairs else _by_position(header, taken)) if c not in known]
    if len(known) + len(free) < 2:
        raise InputError(
            f"{header.where} needs a column of sources and one of targets, and has only "
            f"{header.listed()}. Divide them by commas, semicolons, tabs or spaces."
        )
    source, target = (free.pop(0) if column is None else column for column in given)
    return source, target


def _by_position(header: Header, taken: list[int]) -> list[int]:
    columns = [c for c in range(header.width) if c not in taken and c not in header.empty]
    if names := header.names:
        for unfit in (
            lambda name: not name or words(name)[:1] == ["unnamed"] or is_weight_name(name),
            lambda name: squeezed(name) in {*BOOKKEEPING, "edgeid"},
        ):
            if len(fitter := [column for column in columns if not unfit(names[column])]) >= 2:
                columns = fitter
        if len(columns) > 1 and end_named(names[columns[0]]) > end_named(names[columns[1]]):
            columns[:2] = columns[1::-1]
    return columns


def _is_bookkeeping(header: Header, column: int) -> bool:
    if header.names is None:
        return False
    name = header.names[column]
    is_index = not name and column == 0
    return is_index or bool(end_named(name)) or not BOOKKEEPING.isdisjoint(words(name))
