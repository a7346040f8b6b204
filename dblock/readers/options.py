"""What the user has said about how to read a graph."""

import math
from dataclasses import dataclass
from typing import Any

from dblock.errors import InputError

EDGE_LIST = ("source", "target", "weight")
TEXT = ("format", "decimal")
TRACTOGRAM = ("reference", "voxel_size", "connect", "streamline_weights")
FORMATS = ("edges", "matrix", "adjacency", "metis", "sif", "neighbors")
METRICS = ("euclidean", "cosine", "correlation")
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
    reference: Any = None
    voxel_size: float | None = None
    connect: str | None = None
    streamline_weights: Any = None
    mask: Any = None
    neighbors: int | None = None
    metric: str | None = None
    surface: Any = None
    places_labels: bool = False
    """For the command alone: whether its output needs the ``reference``, whatever the input is."""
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
        for name in "strongest", "neighbors":
            if (count := getattr(self, name)) is not None and not (
                str(count).isdecimal() and int(count)
            ):
                raise InputError(f"--{name} is a whole number from 1, not {count!r}.")
        if self.metric not in (None, *METRICS):
            raise InputError(f"--metric is one of {', '.join(METRICS)}, not {self.metric!r}.")
        if self.neighbors and (self.bipartite or self.format not in (None, "matrix")):
            raise InputError(
                "With --neighbors the rows are points, so leave out --bipartite and --format."
            )
        if self.id_column is not None and self.nodes is None:
            raise InputError("--id-column names a column of the node table. Give one with --nodes.")
        if self.voxel_size is not None and not 0 < self.voxel_size < math.inf:
            raise InputError(f"--voxel-size is in millimetres, above 0; it is {self.voxel_size}.")
        if self.connect not in (None, "pairs", "ends"):
            raise InputError(f"--connect is pairs or ends, not {self.connect!r}.")

    @property
    def files(self) -> tuple[Any, ...]:
        """What these options read beside the graph and its node table."""
        return self.reference, self.streamline_weights, self.mask, self.surface

    @property
    def changes_edges(self) -> bool:
        return bool(self.directed or self.bipartite) or self.min_weight is not None

    @property
    def names_columns(self) -> bool:
        return any(getattr(self, name) is not None for name in EDGE_LIST)

    def allow(self, kind: str, *allowed: str) -> None:
        """Refuse the options that mean nothing for this ``kind`` of input."""
        if self.format == "neighbors":  # Whatever holds a matrix may hold these.
            allowed = (*allowed, "format")
        if self.places_labels:
            allowed = (*allowed, "reference")
        for name in (*EDGE_LIST, *TEXT, "key", *TRACTOGRAM):
            if name not in allowed and getattr(self, name) is not None:
                raise InputError(
                    f"--{name.replace('_', '-')} does not apply to {kind}. Leave it out."
                )
