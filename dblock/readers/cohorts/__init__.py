"""Files, a table or objects to a `Cohort`."""

from dataclasses import replace
from typing import Any

from dblock.errors import InputError
from dblock.graph.cohort import Cohort
from dblock.readers.building import with_node_cells
from dblock.readers.cohorts.listing import graph_column, listed_graphs
from dblock.readers.cohorts.members import cohort_of_members
from dblock.readers.cohorts.table import cohort_of_table
from dblock.readers.options import Options
from dblock.runtime.job import job, note
from dblock.storage.identity import watching
from dblock.storage.places import origins


@job()
def as_cohort(data: Any, *, on: Any = None, weights: str = "raw", **keywords: Any) -> Cohort:
    """The cohort in whatever `dblock.JointSpectral.fit` takes, which documents the options."""
    if isinstance(data, Cohort):
        return data
    if keywords.get("by") is None and (column := graph_column(data)):
        note(f"The column {column} says which graph an edge is in.")
        keywords["by"] = column
    with watching() as watch:
        options = with_node_cells(Options(**keywords), watch)
        if options.by is None:
            cohort = cohort_of_members(listed_graphs(data, options), options, on, weights)
        elif on is None:
            cohort = cohort_of_table(data, options, watch, weights)
        else:
            raise InputError(
                "The graphs of one table share their ids, so --on does not go with --by."
            )
    if len(cohort.names) < 2:
        raise InputError(
            f"A cohort needs two graphs or more, and {cohort.names[0]} is the only one. If a "
            "column names each edge's graph, give it to --by. For one graph, use dblock cluster."
        )
    given = data if isinstance(data, list | tuple) else [data]
    return replace(cohort, inputs=origins(*given, options.nodes, cohort))
