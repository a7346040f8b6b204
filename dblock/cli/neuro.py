"""The options that tie a graph's nodes to brain images."""

from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.graph.graph import Graph
    from dblock.methods.base import Estimator
    from dblock.neuro import Regions, Vertices, Voxels

    Places = Voxels | Vertices | Regions | None

_option = partial(typer.Option, rich_help_panel="Brain images")
Units = StrEnum("Units", ["voxel", "voxel1", "mm"])


def require_voxels(places: "Places", what: str) -> "Voxels | Vertices":
    from dblock.neuro import Vertices, Voxels

    if not isinstance(places, Voxels | Vertices):
        raise InputError(
            f"{what} needs nodes that are voxels. Give their x, y and z with --nodes FILE."
        )
    return places


def check_image(places: "Places", image: str | None, *, is_embedding: bool = False) -> None:
    """Refuse, before the fit, a kind of image that cannot hold these nodes."""
    if not image:
        return
    from dblock.neuro import Vertices
    from dblock.storage import kinds

    if isinstance(places, Vertices):
        places.check_output(image, is_embedding=is_embedding)
    else:
        kinds.IMAGE.check_name(image)


@dataclass(frozen=True)
class Neuro:
    atlas: Annotated[
        str | None,
        _option(
            metavar="IMAGE",
            help="An atlas of the volume or the surface: a covariate, or the nodes.",
        ),
    ] = None
    coordinates: Annotated[
        str | None,
        _option(metavar="NAMES", help="The node columns that place a node. By default x,y,z."),
    ] = None
    units: Annotated[
        Units | None,
        _option(help="Voxel indices from 0 (the default), indices from 1, or millimetres."),
    ] = None
    regions: Annotated[
        str | None,
        _option(metavar="COLUMN", help="If nodes are regions, their codes. By default, the ids."),
    ] = None

    def check(
        self,
        reference: str | None,
        image: object,
        covariates: str | None = None,
        method: str = "auto",
    ) -> None:
        """Refuse what is wrong with the options or the images, before the graph is read."""
        if not (self.atlas or image):
            if given := [name for name, value in vars(self).items() if value is not None]:
                raise InputError(
                    f"--{given[0]} applies only with an --atlas, or with -o labels.nii.gz. Add "
                    "one, or leave it out."
                )
            return
        if self.regions and not image:
            raise InputError("--regions applies only with -o labels.nii.gz. Add it.")
        if not image:  # With one, the nodes may be regions, and the atlas then is no covariate.
            self._check_covariate(covariates, method)
        from dblock.neuro.coordinates import column_names
        from dblock.readers.brain.images import Image
        from dblock.readers.brain.surface_labels import SurfaceLabels

        if self.coordinates is not None:
            column_names(self.coordinates)
        if reference:
            Image.open(reference, "reference")
        if SurfaceLabels.are_at(self.atlas):
            SurfaceLabels.open(self.atlas)
        elif self.atlas:
            Image.open(self.atlas, "atlas").codes()

    def _check_covariate(self, covariates: str | None, method: str) -> None:
        if self.atlas and method not in ("auto", "casc"):
            raise InputError(f"--method {method} takes no --atlas. Use casc or auto.")
        if self.atlas and covariates:
            raise InputError(
                "--atlas does not go with --covariates. Give that table as --nodes, and name its "
                "columns with --covariate-columns."
            )

    def locate(self, whole: Any, graph: Any, reference: str | None, image: object) -> "Places":
        """The regions of all nodes, or the voxels of those in ``graph``, if they are needed.

        Either may be a graph, a cohort or a result. ``image`` is true if each needs its own place.
        """
        if not (self.atlas or image):
            return None
        from dblock.neuro import Voxels, locate, locate_regions
        from dblock.neuro.labels import placed_nodes
        from dblock.readers.brain.surface_labels import SurfaceLabels

        placed, grid = placed_nodes(whole), reference or self.atlas
        if placed.grayordinates:
            return locate(graph)
        nodes, own_grid = placed.table, placed.grid
        if not (own_grid or grid):
            raise InputError(
                "The labels need a grid or a mesh. Name an image that has it with --reference, or "
                "the mesh with --surface."
            )
        is_surface = SurfaceLabels.are_at(self.atlas)
        if (
            image
            and not own_grid
            and (is_surface or self._names_regions(nodes, self.atlas or grid))
        ):
            return locate_regions(whole, self.atlas or grid, column=self.regions)
        units = self.units.value if self.units else None
        voxels = locate(graph, grid, coordinates=self.coordinates or "x,y,z", units=units)
        if image and isinstance(voxels, Voxels):
            voxels.require_distinct()
        return voxels

    def _names_regions(self, nodes: Any, atlas: str | None) -> bool:
        """Whether the nodes have no coordinates, or have them and are the regions all the same."""
        from dblock.neuro.regions import are_regions

        is_placed = bool(self.coordinates or self.units)
        if self.regions or not (is_placed or "x" in nodes.column_names):
            return True
        return bool(self.atlas or not is_placed) and are_regions(nodes, atlas)

    def inputs(
        self, model: "Estimator", graph: "Graph", voxels: "Places", covariates: str | None
    ) -> dict[str, Any]:
        """The atlas as ``model``'s covariate, beside the node columns that its options name."""
        if not (self.atlas and voxels):
            return {}
        from dblock.neuro import Vertices, Voxels
        from dblock.neuro.labels import REGION

        if not isinstance(voxels, Voxels | Vertices) or getattr(voxels, "is_atlas", False):
            return {}
        self._check_covariate(covariates, model.method)
        table, given = voxels.regions(self.atlas), model.get_params()
        if named := [
            names for names in (given["covariate_columns"], given["categorical"]) if names
        ]:
            others = graph.nodes.select(
                [column for column in graph.nodes.column_names if column != REGION]
            )
            table = others.append_column(REGION, table[REGION])
            if REGION not in named[0].split(","):
                model.set_params(covariate_columns=f"{named[0]},{REGION}")
        return {"covariates": table}
