"""The options of ``--method spherical``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SphericalOptions:
    pass
