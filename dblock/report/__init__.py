"""See a result: as one HTML page, or as plots on matplotlib axes.

Every function takes a fitted model, a `dblock.Result`, or the path of a saved one. A plot draws on
``ax``, or on a new figure without it, and returns the axes.
"""

from dblock.report.annotations import plot_annotations
from dblock.report.choices import plot_bic, plot_criterion, plot_spectrum, plot_tuning
from dblock.report.cohort import plot_distances, plot_graph_map
from dblock.report.differences import plot_differences, plot_findings
from dblock.report.embedding import plot_embedding
from dblock.report.flows import plot_flows
from dblock.report.matrices import plot_adjacency, plot_blocks, plot_popularities
from dblock.report.nodes import plot_movers, plot_sizes
from dblock.report.page import write_report
from dblock.report.slices import plot_slices
from dblock.report.space import plot_space
from dblock.report.stability import plot_cluster_stability, plot_level_stability
from dblock.report.surface import plot_surface
from dblock.report.tree import plot_tree

__all__ = [
    "plot_adjacency",
    "plot_annotations",
    "plot_bic",
    "plot_blocks",
    "plot_cluster_stability",
    "plot_criterion",
    "plot_differences",
    "plot_distances",
    "plot_embedding",
    "plot_findings",
    "plot_flows",
    "plot_graph_map",
    "plot_level_stability",
    "plot_movers",
    "plot_popularities",
    "plot_sizes",
    "plot_slices",
    "plot_space",
    "plot_spectrum",
    "plot_surface",
    "plot_tree",
    "plot_tuning",
    "write_report",
]
