"""The options of ``--method hermitian``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HermitianOptions:
    pass
