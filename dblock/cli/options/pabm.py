"""The options of ``--method pabm``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SubspaceOptions:
    pass
