"""The options of ``--method casc``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CovariateOptions:
    pass
