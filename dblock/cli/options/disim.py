"""The options of ``--method disim``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DiSimOptions:
    pass
