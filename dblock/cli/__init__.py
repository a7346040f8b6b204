"""The ``dblock`` command: arguments, messages and exit codes.

Commands import the rest of dblock inside their bodies, so that ``--help`` answers at once.
"""

import os
import signal
import sys
import traceback
from collections.abc import Sequence
from types import FrameType

from dblock.cli.app import app
from dblock.cli.messages import say, speaking
from dblock.errors import DblockError, InputError

MISTAKE, FAILURE = 2, 1
_PATH_MISTAKES = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def main() -> None:
    signal.signal(signal.SIGTERM, _leave)  # A batch system's time limit cleans up as Ctrl-C does.
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    try:
        with speaking():
            app([word for word in arguments if word != "--debug"], prog_name="dblock")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except Exception as error:
        if "--debug" in arguments:
            traceback.print_exc()
        say(f"error: {_explain(error)}")
        return MISTAKE if isinstance(error, (InputError, *_PATH_MISTAKES)) else FAILURE
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, DblockError):
        return str(error)
    if isinstance(error, OSError) and error.errno:
        place = f" ({error.filename})" if error.filename else ""
        return f"{os.strerror(error.errno)}{place}. Check the path, and the room on its disk."
    return f"{type(error).__name__}: {error}. Run it again with --debug for the traceback."


def _leave(number: int, _frame: FrameType | None) -> None:
    sys.exit(128 + number)
