"""Temporary space that every worker can reach."""

import shutil
import tempfile
import uuid
import weakref

from dblock.errors import BudgetError, InputError
from dblock.runtime import files
from dblock.runtime.memory import format_size
from dblock.runtime.settings import setting


class Scratch:
    """A private folder, removed on `close`, with the last reference to it, or at exit."""

    def __init__(self) -> None:
        self.root = files.absolute(setting("scratch") or tempfile.gettempdir())
        self.url = f"{self.root}/dblock-{uuid.uuid4().hex[:12]}"
        self.close = weakref.finalize(self, files.remove, self.url)
        try:
            files.write_bytes(f"{self.url}/probe", self.url[-12:].encode())
        except OSError as error:
            self.close.detach()
            raise InputError(
                f"Cannot write to the scratch space {files.redact(self.root)}: "
                f"{error.strerror or error}. Choose another with --scratch."
            ) from error

    def new(self, kind: str) -> str:
        """A URL that nothing uses yet."""
        return f"{self.url}/{kind}-{uuid.uuid4().hex[:12]}"

    def check_room(self, needed: int) -> None:
        """Refuse a job that would fill the disk. Object stores are taken to have room."""
        if files.is_local(self.url) and needed > (free := shutil.disk_usage(self.url).free):
            raise BudgetError(
                f"This job needs about {format_size(needed)} of scratch space, and {self.root} "
                f"has {format_size(free)} free. Free some, or choose another disk with --scratch."
            )
