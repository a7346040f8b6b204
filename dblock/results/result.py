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
from dblock.graph.columns import beside, by_name, table_of
from dblock.readers import align_node_table, read_node_table
from dblock.results.cohorts import cohort_facts
from dblock.results.describing import described
from dblock.results.lazy import as_dask
from dblock.results.sides import partitions
from dblock.results.stability import stability_facts
from dblock.results.store import FORMAT_VERSION, read_fields, write_fields
from dblock.results.tables import among, embedding_parts, write_table
from dblock.runtime import html_repr
from dblock.runtime.job import note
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
    node_columns: pa.Table = field(default_factory=lambda: table_of({}))
    """The graph's node columns, without the ids, in the table's order."""
    inputs: tuple[str, ...] = ()
    """Where the graph and all else that the fit read lie. No output of the result replaces them."""

    @property
    def nodes(self) -> pa.Table:
        """A row a node: its id in the column ``node``, then the graph's node columns."""
        return beside(self.table.select(["node"]), self.node_columns)

    @property
    def seed(self) -> int | None:
        return self.parameters.get("random_state")

    @property
    def command(self) -> str | None:
        """The shell command or the line of Python that repeats the fit."""
        return self.details.get("command")

    def with_command(self, command: str) -> "Result":
        return amended(self, details={"command": command})

    @property
    def is_of_communities(self) -> bool:
        """Whether modularity and conductance are worth showing. Types need not link within."""
        return "modularity" in self.details and self.method != "types"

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

    def describe(
        self, nodes: Any = None, *, id_column: str | int | None = None, by: str | None = None
    ) -> Any:
        """A pandas frame with a row a cluster: its size, its annotations and its main partners.

        The annotations are the graph's node columns, and those of ``nodes``: a table or its file,
        joined by id. With ``by`` it has a row for each value of that column, and says whether the
        clusters split or merge it. docs/describing.md lists the frame's columns.
        """
        return described(with_annotations(self, nodes, id_column), by).to_pandas()

    def to_frame(self, *, with_nodes: bool = False) -> Any:
        """The labels as a pandas frame, and if asked the node columns beside them."""
        return labels_file(self, with_nodes).to_pandas()

    def embedding_frame(self) -> Any:
        """The embedding as a pandas frame ``node,x1,x2...``, of the nodes that were fitted."""
        ids = fitted_nodes(self).table.select(key_columns(self))
        return pa.concat_tables(embedding_parts(ids, self.embedding)).to_pandas()

    def to_dask(self) -> Any:
        """The embedding as a dask array. One that is Zarr-backed is read a chunk at a time."""
        return as_dask(self.embedding)

    def write_labels(
        self, file: Location, *, exact_ids: bool = False, with_nodes: bool = False
    ) -> None:
        """Write the labels as CSV, TSV or Parquet, by the file's name.

        It replaces only an earlier table of dblock's, and none of the fit's ``inputs``.
        """
        write_table([labels_file(self, with_nodes)], file, exact_ids=exact_ids, inputs=self.inputs)

    def save(self, store: Location, *, overwrite: bool = False) -> None:
        """Write all of the result as a Zarr store. ``overwrite`` replaces an earlier result."""
        write_fields(vars(self), store, overwrite=overwrite)

    def among(self, ids: pa.Table, fitted: np.ndarray) -> "Result":
        """This result of a subgraph, with a row for every node of the whole graph.

        ``ids`` are the whole graph's, and may be followed by its node columns.
        """
        keys = key_columns(self)
        details = self.details | {"fitted": fitted}
        if "finest" in details:
            details["finest"] = np.where(fitted, details["finest"][np.cumsum(fitted) - 1], -1)
        return replace(
            self,
            table=among(self.table, ids.select(keys), fitted),
            details=details,
            node_columns=ids.drop_columns(keys),
        )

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


def amended(
    result: Result,
    *,
    columns: dict[str, np.ndarray] | None = None,
    details: dict[str, Any] | None = None,
    **fields: Any,
) -> Result:
    """The result with more columns of labels, more details, or other fields."""
    more = {name: to_arrow(values) for name, values in (columns or {}).items()}
    return replace(
        result,
        table=table_of(by_name(result.table) | more),
        details=result.details | (details or {}),
        **fields,
    )


def titled(result: Result, title: str | None, name_by: str | None) -> Result:
    """The result with a heading for its report, and the node column that names its clusters."""
    given = {name: text for name, text in (("title", title), ("name_by", name_by)) if text}
    return amended(result, details=given) if given else result


def with_annotations(result: Result, nodes: Any, id_column: str | int | None = None) -> Result:
    """The result with the columns of a node table, which replace any of the same names."""
    if nodes is None:
        if id_column is not None:
            raise InputError("--id-column names a column of --nodes FILE. Give that too.")
        return result
    ids = result.table["node"]
    table = read_node_table(nodes, id_column=id_column, among=ids)
    n_rows = len(partitions(result.table)[0].labels) if "side" in key_columns(result) else None
    aligned = align_node_table(table, ids, n_rows)
    if len(aligned.absent):
        note(f"{len(aligned.absent):,} of the {len(ids):,} nodes are not in the node table.")
    return amended(
        result, node_columns=table_of(by_name(result.node_columns) | by_name(aligned.columns))
    )


def fitted_nodes(result: Result) -> Result:
    """The result with only the rows that its embedding has, if a subgraph was fitted."""
    if "fitted" not in result.details:
        return result
    kept, columns = to_arrow(np.asarray(result.details["fitted"])), result.node_columns
    columns = columns.filter(kept) if columns.num_columns else columns
    return replace(result, table=result.table.filter(kept), node_columns=columns)


def labels_file(result: Result, with_nodes: bool) -> pa.Table:
    if with_nodes and not result.node_columns.num_columns:
        warnings.warn(
            "The graph has no node columns to write beside the labels. Read it with --nodes FILE.",
            DblockWarning,
            stacklevel=3,
        )
    return beside(result.table, result.node_columns) if with_nodes else result.table


def facts(result: Result) -> dict[str, str]:
    """What a summary says, under its headings."""
    state = "converged" if result.converged else "NOT converged"
    said = {
        "Graph": result.graph,
        "Method": f"{result.method}, K={result.n_clusters}; {state} in {result.n_passes} passes "
        f"(residual {result.residual:.1g})",
    }
    said |= {
        f"{partition.name} sizes": _sizes(partition.labels)
        for partition in partitions(result.table)
    }
    if result.is_of_communities:
        modularity, conductance = result.details["modularity"], result.details["conductance"]
        said["Modularity"] = f"{modularity:.3f}, mean conductance {conductance:.3f}"
    if unplaced := result.n_unplaced:
        said["Unplaced"] = (
            f"{unplaced:,} of {len(result.table):,} nodes have -1: they have no edges on that "
            "side, or lie in a component that is too small or was left out"
        )
    return said | stability_facts(result.details, result.n_clusters) | cohort_facts(result.details)


def with_tree(result: Result, tree: Tree, levels: list[int]) -> Result:
    """The result with a tree, and with a column for each of some levels."""
    tree, most = tree.by_size(), len(tree.linkage) + 1
    for k in levels:
        if k > most:
            warnings.warn(
                f"The tree has only {most:,} finest clusters, so cluster_{k} holds those.",
                DblockWarning,
                stacklevel=2,
            )
    cuts = {f"cluster_{k}": tree.cut(min(k, most)) for k in levels}
    return amended(result, columns=cuts, details={"finest": tree.finest, "linkage": tree.linkage})


def result_panel(result: Result, title: str, *parts: str) -> str:
    first = html_repr.table("The first labels", result.table.slice(0, ROWS_SHOWN).to_pylist())
    return html_repr.panel(title, facts(result), html_repr.bullet_list(result.notes), first, *parts)


def key_columns(result: Result) -> list[str]:
    """The columns that say which node a row is about."""
    return [name for name in ("node", "side") if name in result.table.column_names]


def _sizes(labels: np.ndarray) -> str:
    sizes = [f"{size:,}" for size in np.bincount(labels[labels >= 0])]
    if len(sizes) > SIZES_SHOWN:
        sizes[SIZES_SHOWN - 2 : -1] = ["..."]
    return "; ".join(sizes) or "none"
