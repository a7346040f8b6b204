"""Numbers as people write them: 1.5, 1,5, 1.234,5 and 1,234.5."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import Column, to_numpy

MISSING = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>")
MISSING_CELL = f"^({'|'.join(MISSING)})$"
DECIMAL = r"-?\d+([.,]\d+)?([eE][-+]?\d+)?"  # a number whose digits are not grouped

_SPACES = " '\u2019\u00a0\u202f\u2009"  # Some countries group thousands by these.
_NUMBER = re.compile(
    rf"[-+\u2212]?([0-9]([0-9.,]|[{_SPACES}][0-9]{{3}})*|[.,][0-9]+)([eE][-+]?[0-9]+)?"
)
_EITHER = r"^[-+]?[1-9][0-9]{0,2}%s[0-9]{3}$"  # 1,234 is a thousand and more, or little over one
_FLOAT = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?|nan)$"


class BadCell(Exception):
    """Something wrong in a block of rows, said as the end of a sentence about one of them."""


class BadNumber(BadCell):
    cure = "Correct it, or drop the row"

    def __str__(self) -> str:
        return f"{self.fault}. {self.cure}"

    @property
    def fault(self) -> str:
        return " ".join(filter(None, self.args))


class AmbiguousNumber(BadNumber):
    cure = "Give the decimal mark: --decimal . or --decimal ,"


class MixedMarks(BadNumber):
    cure = "Use one mark throughout"


class MissingNumber(BadNumber):
    cure = "Give it a number, or drop the row"


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell stands where a number would, and is missing or infinite."""
    return cell in MISSING or cell.lower().lstrip("+-") in ("inf", "infinity", "nan")


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """The decimal mark that a sample shows, or None if it does not.

    Semicolons stand for the countries of the decimal comma, where a point may group thousands.
    """
    numbers = [cell for cell in cells if is_number(cell)]
    for mark, other in (".,", ",."):
        if any(_shows(cell, mark, other) for cell in numbers):
            return mark
    if delimiter == ";":
        return "," if any("," in cell for cell in numbers) else None
    return "." if any("." in cell for cell in numbers) else None


def to_floats(cells: Column, mark: str | None, what: str, delimiter: str = ",") -> np.ndarray:
    """Parse a column. With no decimal ``mark``, each cell must be clear by itself."""
    if mark == "." or (mark is None and delimiter != ";"):
        try:
            cells[:16].cast(pa.float64())  # A cast that fails is slow, and most fail at once.
            return to_numpy(cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    plain = pc.replace_substring(cells, "\u2212", "-")
    plain = _ungrouped(plain, _SPACES + {".": ",", ",": ".", None: ""}[mark])
    if mark is None:
        if cell := _first(cells, _EITHER % ("[.]" if delimiter == ";" else ",")):
            raise AmbiguousNumber(what, cell, "could be a decimal or a thousand")
    elif cell := _first(plain, r"^[-+]?\d*%s\d+$" % ("," if mark == "." else "[.]")):
        raise MixedMarks(what, cell, "has another decimal mark than the rest")
    if mark != ".":
        plain = pc.replace_substring(plain, ",", ".")
    try:
        plain[:16].cast(pa.float64())
        return to_numpy(plain.cast(pa.float64()))
    except pa.ArrowInvalid as error:
        if _first(cells, "^$") is not None:
            raise MissingNumber(what, "is missing") from error
        others = cells.filter(pc.invert(pc.match_substring_regex(plain, _FLOAT)))
        shown = repr(others[0].as_py())[:60] if len(others) else ""
        raise BadNumber(what, shown, "is not a number") from error


def finite(weights: np.ndarray) -> np.ndarray:
    if not np.isfinite(weights).all():
        kind = "NaN" if np.isnan(weights).any() else "infinite"
        raise BadCell(f"the weight is {kind}. Give it a number, or drop the row")
    return weights


def _ungrouped(cells: Column, signs: str) -> Column:
    grouped = pc.match_substring_regex(cells, rf"^[-+]?[1-9]\d?\d?([{signs}]\d{{3}})+([.,]\d*)?$")
    if not pc.any(grouped).as_py():
        return cells
    return pc.if_else(grouped, pc.replace_substring_regex(cells, f"[{signs}]", ""), cells)


def _first(cells: Column, pattern: str) -> str | None:
    matches = cells.filter(pc.match_substring_regex(cells, pattern))
    return matches[0].as_py() if len(matches) else None


def _shows(cell: str, mark: str, other: str) -> bool:
    if mark not in cell:
        return cell.count(other) > 1
    if other in cell:
        return cell.rfind(mark) > cell.rfind(other)
    return cell.count(mark) == 1 and not re.match(_EITHER % re.escape(mark), cell)
