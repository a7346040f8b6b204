"""The sheets of Excel and OpenDocument workbooks, which calamine reads whole."""

import re
from collections.abc import Collection
from dataclasses import replace
from io import BytesIO

from dblock.errors import InputError
from dblock.graph.ids import SPREADSHEET_DIGITS
from dblock.readers.inputs import File, written_as_csv
from dblock.readers.vocabulary import squeezed
from dblock.runtime.job import note

MAGIC = rb"\xd0\xcf\x11\xe0"  # of .xls
MEMBER = r"xl/|content\.xml"  # of the newer kinds, which are zip archives


def is_workbook(file: File) -> bool:
    if file.compression == "zip" and file.member is None:
        return any(re.match(MEMBER, name) for name in file.members())
    return re.match(MAGIC, file.start()) is not None


def sheet_as_text(file: File, key: str | None, usual: Collection[str], cure: str) -> File:
    """As CSV: the sheet called ``key``, or the only one, or the one with a ``usual`` name."""
    from python_calamine import CalamineError, CalamineWorkbook

    is_archive = file.compression == "zip" and file.member is None
    with (replace(file, compression=None) if is_archive else file).open() as stream:
        content = BytesIO(stream.read())
    try:
        book = CalamineWorkbook.from_filelike(content)
        names = [own.name for own in book.sheets_metadata if "WorkSheet" in str(own.typ)]
        wanted = usual if key is None else [squeezed(key)]
        found = [key] if key in names else [name for name in names if squeezed(name) in wanted]
        if not found and key is None:
            found = [name for name in names if book.get_sheet_by_name(name).start] or names[:1]
        if len(found) != 1:
            problem = "several sheets" if found else f"no sheet {key}"
            raise InputError(f"{file.name} has {problem}; it has {', '.join(names)}. {cure}")
        sheet = book.get_sheet_by_name(found[0])
    except CalamineError as error:
        raise file.damaged(f"or it has a password: {error}") from error
    note(f"Read the sheet {sheet.name} of {file.name}.")
    above: list[list[str]] = [[]] * (sheet.start or (0, 0))[0]  # Errors then name the sheet's rows.
    rows = above + [list(map(_spelled, row)) for row in sheet.to_python()]
    return written_as_csv(rows, f"{file.name}, sheet {sheet.name}")


def _spelled(cell: object) -> str:
    """A spreadsheet's numbers are all floats. A long one stays so, to be refused as an id."""
    if isinstance(cell, int | float):
        is_exact = cell % 1 == 0 and abs(cell) < 10**SPREADSHEET_DIGITS
        return str(int(cell) if is_exact else cell)
    return str(cell)
