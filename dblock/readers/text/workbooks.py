"""The sheets of Excel and OpenDocument workbooks, which calamine reads whole."""

import re
from collections.abc import Collection
from dataclasses import replace
from io import BytesIO
from typing import Any

from dblock.errors import BudgetError, InputError
from dblock.graph.ids import SPREADSHEET_DIGITS
from dblock.readers.inputs import File, written_as_csv
from dblock.readers.text.parsing_memory import reserve_parsing
from dblock.readers.text.sheet_sizes import CELL_BYTES, Extent, measure_sheets
from dblock.readers.vocabulary import squeezed
from dblock.runtime.job import note

MAGIC = rb"\xd0\xcf\x11\xe0"  # of .xls
MEMBER = r"xl/|content\.xml"  # of the newer kinds, which are zip archives
STRAY_BYTES = 50_000_000  # Empty cells that take so much are named in a refusal.


def is_workbook(file: File) -> bool:
    if file.is_archive:
        return any(re.match(MEMBER, name) for name in file.members())
    return re.match(MAGIC, file.start()) is not None


def sheet_as_text(file: File, key: str | None, usual: Collection[str], cure: str) -> File:
    """As CSV: the sheet called ``key``, or the only one, or the one with a ``usual`` name."""
    from python_calamine import CalamineError, CalamineWorkbook

    if not file.is_archive:
        file = file.unpacked()
    _reserve(file)
    try:
        with replace(file, compression=None).open() as stream:
            book = CalamineWorkbook.from_filelike(BytesIO(stream.read()))
        sheet = book.get_sheet_by_name(_chosen_sheet(book, key, usual, file.name, cure))
    except CalamineError as error:
        raise file.damaged(f"or it has a password: {error}") from error
    note(f"Read the sheet {sheet.name} of {file.name}.")
    # The empty rows above the table are kept, so that errors name the sheet's rows.
    rows = sheet.iter_rows() if sheet.start else ()
    spelled = ([cell if type(cell) is str else _spelled(cell) for cell in row] for row in rows)
    return written_as_csv(spelled, f"{file.name}, sheet {sheet.name}")


def _reserve(file: File) -> None:
    extents, text_bytes = measure_sheets(file)
    try:
        reserve_parsing(2 * file.size + 3 * text_bytes + sum(sheet.nbytes for sheet in extents))
    except BudgetError as error:
        largest = max(extents, key=lambda sheet: sheet.nbytes, default=Extent())
        if CELL_BYTES * (largest.rows * largest.columns - 10 * largest.filled) < STRAY_BYTES:
            raise
        raise BudgetError(
            f"A sheet of {file.name} is mostly empty and reaches to {largest.corner}, and every "
            f"cell up to there takes memory. Delete any stray cells beyond its table. "
            + error.args[0]
        ) from None


def _chosen_sheet(book: Any, key: str | None, usual: Collection[str], where: str, cure: str) -> str:
    """A hidden sheet is read only by its name, or if no visible one holds anything."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]

    def likely(among: list[str]) -> list[str]:
        called_so = [name for name in among if squeezed(name) in usual]
        return called_so or [name for name in among if book.get_sheet_by_name(name).start]

    if key is not None:
        fitting = [key] if key in names else [n for n in names if squeezed(n) == squeezed(key)]
    else:
        fitting = likely([n for n in names if n not in hidden]) or likely(hidden) or names[:1]
    if len(fitting) != 1:
        problem = "several sheets" if fitting else f"no sheet {key}"
        listed = ", ".join(f"{name} (hidden)" if name in hidden else name for name in names)
        raise InputError(f"{where} has {problem}; it has {listed}. {cure}")
    if key is None and hidden and fitting[0] not in hidden:
        note(f"Passed over the hidden sheets of {where}: {', '.join(hidden)}.")
    return fitting[0]


def _spelled(cell: object) -> str:
    """A spreadsheet's numbers are all floats. A long one stays so, to be refused as an id."""
    if isinstance(cell, int | float):
        is_exact = cell % 1 == 0 and abs(cell) < 10**SPREADSHEET_DIGITS
        return str(int(cell) if is_exact else cell)
    return str(cell)
