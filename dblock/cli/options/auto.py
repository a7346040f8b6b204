"""The options of ``--method auto``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutoOptions:
    pass
