"""Files that appear whole or not at all, and tables in which names stay text."""

import csv
import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from dblock.errors import InputError


@contextmanager
def whole_file(file: Path) -> Iterator[Path]:
    """Yield a temporary name with the same ending, which becomes ``file`` if the block succeeds."""
    draft = _start_draft(file)
    try:
        yield draft
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def withdraw(file: Path) -> None:
    """Delete an earlier output. Its mode waits in an empty draft for the file that follows it."""
    _start_draft(file)
    file.unlink(missing_ok=True)


def check_unprotected(file: Path) -> None:
    if file.exists() and not file.stat().st_mode & 0o222:
        raise InputError(f"{file} is write-protected. Change -o, or allow writing with chmod.")


def _start_draft(file: Path) -> Path:
    check_unprotected(file)
    draft = file.with_name(f".partial-{file.name}")
    if file.exists():
        draft.touch(0o600)
        shutil.copymode(file, draft)
    return draft


@contextmanager
def notes_in(file: Path) -> Iterator[None]:
    """Keep what dblock says of its choices during a block."""
    logger, handler = logging.getLogger("dblock"), logging.FileHandler(file, "w", "utf-8")
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        handler.close()


def write_table(table: pd.DataFrame, file: Path) -> None:
    """As CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""
    guarded = (
        table.round(4).reset_index(allow_duplicates=True).map(_as_text).rename(columns=_as_text)
    )
    with whole_file(file) as draft:  # Quoted, since a semicolon parts cells in some countries.
        guarded.to_csv(draft, index=False, quoting=csv.QUOTE_NONNUMERIC)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+@-]", cell) else cell
