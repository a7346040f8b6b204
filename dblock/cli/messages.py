"""What the command tells the user. All but ``--json`` and the labels goes to standard error."""

import json
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dblock.errors import DblockError, DblockWarning

# A node's name must not move the cursor or recolour the terminal.
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(10), *range(11, 32), *range(127, 160))}


def say(text: str) -> None:
    print(text.translate(_CONTROLS), file=sys.stderr, flush=True)


def with_flags(message: object) -> str:
    """An error or a warning in the command's terms. Printed, it would name Python's keywords."""
    return str(message.args[0] if isinstance(message, DblockError | DblockWarning) else message)


def print_json(facts: dict[str, Any]) -> None:
    from dblock.storage.files import naming

    with naming("standard output"):
        print(json.dumps(facts, allow_nan=False), flush=True)


@contextmanager
def speaking() -> Iterator[None]:
    """Show dblock's notes and any warnings as plain lines."""
    logger, handler = logging.getLogger("dblock"), _Notes()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {with_flags(message)}")
            yield
    finally:
        logger.removeHandler(handler)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())
