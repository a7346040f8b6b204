"""What a fit found, apart from the estimator and the graph that found it."""

import warnings
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.clustering.multilevel.tree import Tree
from dblock.errors import DblockWarning, InputError
from dblock.graph.arrow import to_arrow, to_numpy
from dblock.results.store import FORMAT_VERSION, read_fields, write_fields
from dblock.results.tables import among, write_table
from dblock.runtime import html_repr
from dblock.storage.files import Location

SIZES_SHOWN = 10
ROWS_SHOWN = 5


class NoTreeError(InputError, AttributeError):
    """It is an `AttributeError` too, so that ``hasattr(result, "linkage")`` works."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a fit: a model's ``result_``, or what `dblock.open_result` reads."""

    method: str
    parameters: dict[str, Any]
    """The estimator's parameters."""
    graph: str
    """The graph, in a line."""
    table: pa.Table
    """The labels file: ``node``, then the clusters, then whatever else is known of each node."""
    n_clusters: int
    embedding: Any
    """NumPy or Zarr-backed: a row for each node that was fitted, in the table's order."""
    spectrum: np.ndarray
    """The eigenvalues or singular values that were used, then rougher ones that follow them."""
    n_passes: int
    converged: bool
    residual: float
    notes: tuple[str, ...] = ()
    """The choices that were made for the user, and what the method has to report."""
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own findings: arrays, tables, numbers and text."""
    format_version: int = FORMAT_VERSION
    directed: bool = False
    """Whether the graph was."""

    @property
    def seed(self) -> int | None:
        return self.parameters.get("random_state")

    @property
    def command(self) -> str | None:
        """The shell command or the line of Python that repeats the fit."""
        return self.details.get("command")

    def with_command(self, command: str) -> "Result":
        return replace(self, details=self.details | {"command": command})

    @property
    def label_columns(self) -> list[str]:
        return [name for name in self.table.column_names if name.endswith("cluster")]

    @property
    def labels(self) -> np.ndarray:
        """Each node's cluster, or its sending cluster. -1 is unplaced."""
        return to_numpy(self.table[self.label_columns[0]])

    @property
    def n_unplaced(self) -> int:
        """The number of nodes with a -1, on either side."""
        missing = [to_numpy(self.table[name]) < 0 for name in self.label_columns]
        return int(np.logical_or.reduce(missing).sum())

    @property
    def linkage(self) -> np.ndarray:
        """The tree over the finest clusters, as SciPy's linkage matrix.

        Leaf i is cluster i of ``cut(len(linkage) + 1)``.
        """
        if "linkage" not in self.details:
            raise NoTreeError(
                f"This result of {self.method} has no tree. Fit with --method hierarchical "
                "(HierarchicalSpectral), or with the default."
            )
        return np.asarray(self.details["linkage"])

    def cut(self, k: int) -> np.ndarray:
        """The labels when the tree is cut into k clusters. Cuts nest, and need no graph."""
        most = len(self.linkage) + 1
        if not (isinstance(k, Integral) and 1 <= k <= most):
            raise InputError(
                f"This tree can be cut into 1 to {most:,} clusters, not {k!r}. For finer ones, fit "
                "again and name them with --levels (levels=)."
            )
        return Tree(np.asarray(self.details["finest"]), self.linkage).cut(int(k))

    def to_frame(self) -> Any:
        """The labels as a pandas frame."""
        return self.table.to_pandas()

    def write_labels(self, file: Location, *, exact_ids: bool = False) -> None:
        """Write the labels as CSV, TSV or Parquet, by the file's name."""
        write_table([self.table], file, exact_ids=exact_ids)

    def save(self, store: Location, *, overwrite: bool = False) -> None:
        """Write all of the result as a Zarr store."""
        write_fields(vars(self), store, overwrite=overwrite)

    def among(self, ids: pa.Table, fitted: np.ndarray) -> "Result":
        """This result of a subgraph, with a row for every node of the whole graph."""
        details = self.details | {"fitted": fitted}
        if "finest" in details:
            details["finest"] = np.where(fitted, details["finest"][np.cumsum(fitted) - 1], -1)
        return replace(self, table=among(self.table, ids, fitted), details=details)

    def __str__(self) -> str:
        said = facts(self).items()
        return "\n".join(f"{name}{'' if name == 'Modularity' else ':'} {it}." for name, it in said)

    def _repr_html_(self) -> str:
        return result_panel(self, "Result")

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {self.n_clusters} clusters, {len(self.table):,} nodes>"


def open_result(store: Location) -> Result:
    """Open what ``dblock cluster --save`` or `Result.save` wrote.

    An array that would take over an eighth of the memory budget stays on disk, Zarr-backed.
    """
    return Result(**read_fields(store))


def facts(result: Result) -> dict[str, str]:
    """What a summary says, under its headings."""
    state = "converged" if result.converged else "NOT converged"
    said = {
        "Graph": result.graph,
        "Method": f"{result.method}, K={result.n_clusters}; {state} in {result.n_passes} passes "
        f"(residual {result.residual:.1g})",
    }
    said |= {f"{name} sizes": _sizes(labels) for name, labels in partitions(result).items()}
    if "modularity" in result.details:
        modularity, conductance = result.details["modularity"], result.details["conductance"]
        said["Modularity"] = f"{modularity:.3f}, mean conductance {conductance:.3f}"
    if unplaced := result.n_unplaced:
        said["Unplaced"] = (
            f"{unplaced:,} of {len(result.table):,} nodes have -1: they have no edges on that "
            "side, or lie in a fragment that was left out or in which the vectors are zero"
        )
    return said


def with_tree(result: Result, tree: Tree, levels: list[int]) -> Result:
    """The result with a tree, and with a column for each of some levels."""
    tree, table, most = tree.by_size(), result.table, len(tree.linkage) + 1
    for k in levels:
        if k > most:
            warnings.warn(
                f"The tree has only {most:,} finest clusters, so cluster_{k} holds those.",
                DblockWarning,
                stacklevel=2,
            )
        table = table.append_column(f"cluster_{k}", to_arrow(tree.cut(min(k, most))))
    details = result.details | {"finest": tree.finest, "linkage": tree.linkage}
    return replace(result, table=table, details=details)


def result_panel(result: Result, title: str, *parts: str) -> str:
    first = html_repr.table("The first labels", result.table.slice(0, ROWS_SHOWN).to_pylist())
    return html_repr.panel(title, facts(result), html_repr.bullet_list(result.notes), first, *parts)


def partitions(result: Result) -> dict[str, np.ndarray]:
    """The labels of each partition that a result holds, under its name."""
    if "side" in result.table.column_names:
        rows = np.asarray(result.table["side"].cast("string").to_numpy() == "row")
        return {"Row cluster": result.labels[rows], "Column cluster": result.labels[~rows]}
    return {
        name.replace("_", " ").capitalize(): to_numpy(result.table[name])
        for name in result.label_columns
    }


def _sizes(labels: np.ndarray) -> str:
    sizes = [f"{size:,}" for size in np.bincount(labels[labels >= 0])]
    if len(sizes) > SIZES_SHOWN:
        sizes[SIZES_SHOWN - 2 : -1] = ["..."]
    return "; ".join(sizes) or "none"
