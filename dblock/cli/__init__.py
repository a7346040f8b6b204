"""The ``dblock`` command: arguments, messages and exit codes.

Commands import the rest of dblock inside their bodies, so that ``--help`` answers at once.
"""

import errno
import gc
import os
import sys
import traceback
from collections.abc import Sequence

from dblock.cli.app import app
from dblock.cli.messages import say, speaking, with_flags
from dblock.cli.signals import exiting_on_signals
from dblock.errors import DblockError, InputError
from dblock.runtime import heap

MISTAKE, FAILURE = 2, 1
STOPPED = 128  # and more: a shell's code for a signal is this plus its number
_PATH_MISTAKES = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)
_ROOM = "Free some room there, or choose another disk; --scratch moves the temporary data."
_CURES = {
    errno.ENOSPC: _ROOM,
    errno.EDQUOT: _ROOM,
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or choose another disk.",
    errno.EROFS: "Choose a place that can be written.",
    errno.EACCES: "Check its permissions, or choose another place.",
}


def main() -> None:
    # Most of a small job is imports. Their objects never die, and the collector would walk them
    # again and again, and once more at exit.
    gc.set_threshold(50_000)
    heap.is_own_process = True
    with exiting_on_signals():
        code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    try:
        with speaking():
            app([word for word in arguments if word != "--debug"], prog_name="dblock")
    except SystemExit as leaving:
        if (code := int(leaving.code or 0)) > STOPPED:
            say("Stopped.")
        return code
    except Exception as error:
        from dblock.storage.urls import redact_text  # Other libraries' errors quote URLs whole.

        if "--debug" in arguments:
            print(redact_text(traceback.format_exc()), end="", file=sys.stderr)
        say(f"error: {redact_text(_explain(error))}")
        return MISTAKE if _is_mistake(error) else FAILURE
    return 0


def _is_mistake(error: Exception) -> bool:
    read_only = isinstance(error, OSError) and error.errno == errno.EROFS
    return read_only or isinstance(error, (InputError, *_PATH_MISTAKES))


def _explain(error: Exception) -> str:
    from dblock.storage import files, network

    if isinstance(error, DblockError):
        return with_flags(error)
    if network.is_passing(error):
        return with_flags(network.Outage.of(str(error) or repr(error)))
    if isinstance(error, OSError) and error.errno:
        place = f" ({files.final_name(str(error.filename))})" if error.filename else ""
        return f"{os.strerror(error.errno)}{place}. {_CURES.get(error.errno, 'Check the path.')}"
    if isinstance(error, PermissionError):  # An object store's refusal has no number.
        return f"Access is denied ({error}). Check the credentials, and what they may do."
    return f"{type(error).__name__}: {error}. Run it again with --debug for the traceback."
