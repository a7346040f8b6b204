"""The options that say how to read a graph."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.graph.graph import Graph

_option = partial(typer.Option, rich_help_panel="Reading the graph")

_brain = partial(typer.Option, rich_help_panel="Brain images")


@dataclass(frozen=True)
class Reading:
    directed: Annotated[bool, _option("--directed", help="Edges have a direction.")] = False
    undirected: Annotated[bool, _option("--undirected", help="Edges have no direction.")] = False
    bipartite: Annotated[
        bool, _option("--bipartite", help="Sources and targets are two sets of nodes.")
    ] = False
    source: Annotated[
        str | None, _option(metavar="COLUMN", help="Where edges start: a name, or a number from 1.")
    ] = None
    target: Annotated[str | None, _option(metavar="COLUMN", help="Where edges end.")] = None
    weight: Annotated[
        str | None, _option(metavar="COLUMN", help="The edges' weights, or none.")
    ] = None
    min_weight: Annotated[
        float | None, _option(metavar="W", help="Drop the pairs whose weights sum to less.")
    ] = None
    strongest: Annotated[
        int | None, _option(metavar="N", help="Keep only each node's N heaviest edges.")
    ] = None
    nodes: Annotated[
        str | None,
        _option(metavar="FILE", help="A table of annotations, with a row a node."),
    ] = None
    id_column: Annotated[
        str | None, _option(metavar="COLUMN", help="Where a node table has its ids.")
    ] = None
    key: Annotated[
        str | None,
        _option(metavar="NAME", help="Which matrix, sheet or relation, if a file has several."),
    ] = None
    format: Annotated[
        str | None,
        _option(
            metavar="KIND",
            help="What a table is, if in doubt: edges, matrix, adjacency, neighbors, metis or sif.",
        ),
    ] = None
    decimal: Annotated[
        str | None, _option(metavar=".|,", help="The decimal mark, if 1,234 could be either.")
    ] = None
    neighbors: Annotated[
        int | None, _option(metavar="N", help="The rows are points: join each to its N nearest.")
    ] = None
    metric: Annotated[
        str | None,
        _option(metavar="NAME", help="Between points: euclidean, cosine or correlation."),
    ] = None
    surface: Annotated[
        str | None,
        _brain(metavar="FILES", help="The meshes on which the nodes lie, as in 'pial.*.gii'."),
    ] = None
    reference: Annotated[
        str | None,
        _brain(
            metavar="IMAGE", help="The grid of a tractogram's voxels, or of the nodes' x, y and z."
        ),
    ] = None
    voxel_size: Annotated[
        float | None,
        _brain(metavar="MM", help="A grid of this spacing over the same field of view."),
    ] = None
    connect: Annotated[
        str | None,
        _brain(
            metavar="pairs|ends", help="A streamline joins every two of its voxels, or its ends."
        ),
    ] = None
    streamline_weights: Annotated[
        str | None, _brain(metavar="FILE", help="A number a streamline, as SIFT2 writes them.")
    ] = None
    mask: Annotated[
        str | None,
        _brain(metavar="IMAGE", help="The voxels to label. Those with no edges join the nearest."),
    ] = None

    @property
    def files(self) -> tuple[str | None, ...]:
        """What these options read, which no output may replace."""
        return self.nodes, self.reference, self.streamline_weights, self.mask, self.surface

    def keywords(self) -> dict[str, Any]:
        """These options as `dblock.import_graph` and `dblock.as_graph` take them."""
        if self.directed and self.undirected:
            raise InputError("--directed and --undirected contradict each other. Give only one.")
        given = asdict(self)
        given["directed"] = False if given.pop("undirected") else self.directed or None
        return given | {"id_column": self.id_column if self.nodes else None}

    def node_table(self, location: str) -> Any:
        """Another table of the command's, such as its covariates, with ids from ``--id-column``."""
        from dblock.readers import read_node_table

        if self.id_column is None:
            return location
        return read_node_table(location, decimal=self.decimal, id_column=self.id_column)

    def read(self, location: str, *, places_labels: bool = False) -> "Graph":
        from dblock.readers import as_graph

        return as_graph(location, **self.keywords(), places_labels=places_labels)

    def read_alike(self, location: str) -> "Graph":
        """A second graph: a store as it is, or a file by these options but for the node table."""
        from dblock.readers.dispatch import folder_kind
        from dblock.readers.options import Options
        from dblock.storage.files import absolute

        is_store = folder_kind(absolute(location), Options()) == "store"
        return (Reading() if is_store else replace(self, nodes=None)).read(location)
