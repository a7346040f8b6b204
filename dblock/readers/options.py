"""What the user has said about how to read a graph."""

import math
from dataclasses import dataclass, fields
from typing import Any

from dblock.errors import InputError

EDGE_LIST = ("source", "target", "weight")
TEXT = ("format", "decimal")
FORMATS = ("edges", "matrix", "adjacency", "metis", "sif", "neighbors")
TABLES = ("matrix", "neighbors")
"""The formats that are read as a table of numbers."""


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords of `dblock.as_graph`, which documents them."""

    directed: bool | None = None
    bipartite: bool = False
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None
    min_weight: float | None = None
    nodes: Any = None
    key: str | None = None
    format: str | None = None
    decimal: str | None = None
    strongest: int | None = None
    id_column: str | int | None = None
    by: str | int | None = None
    """For a cohort alone: the column that says which graph an edge is in."""

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise InputError(
                "--format is edges or matrix, or adjacency, neighbors, metis or sif, not "
                f"{self.format!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {self.decimal!r}.")
        if self.min_weight is not None and not math.isfinite(self.min_weight):
            raise InputError(f"--min-weight must be a finite number, not {self.min_weight}.")
        if self.strongest is not None and not (str(self.strongest).isdecimal() and self.strongest):
            raise InputError(f"--strongest is a whole number from 1, not {self.strongest!r}.")
        if self.id_column is not None and self.nodes is None:
            raise InputError("--id-column names a column of the node table. Give one with --nodes.")

    @property
    def names_columns(self) -> bool:
        return any(getattr(self, name) is not None for name in EDGE_LIST)

    def allow(self, kind: str, *allowed: str) -> None:
        """Refuse the options that mean nothing for this ``kind`` of input."""
        if self.format == "neighbors":  # Whatever holds a matrix may hold these.
            allowed = (*allowed, "format")
        for field in fields(self):
            unusable = field.name in (*EDGE_LIST, *TEXT, "key") and field.name not in allowed
            if unusable and getattr(self, field.name) is not None:
                raise InputError(f"--{field.name} does not apply to {kind}. Leave it out.")
