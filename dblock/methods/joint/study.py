"""What a study tests: its blocks of nodes, and its test in words."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.methods.joint.design import Design
from dblock.readers.cohorts.groups import Groups


def blocks_of(nodes: pa.Table, column: str) -> tuple[np.ndarray, pa.Array]:
    """Each node's block or -1, and the blocks' names in order."""
    if column not in nodes.column_names[1:]:
        raise InputError(
            f"The nodes have no column {column}; they have "
            f"{', '.join(nodes.column_names[1:]) or 'only ids'}. "
            "Change --blocks, or give --nodes FILE."
        )
    cells = nodes[column].combine_chunks()
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    names = cells.unique().drop_null().sort().cast(pa.string())
    if not len(names := names.filter(pc.invert(pc.is_in(names, pa.array(["", "nan"]))))):
        raise InputError(f"The node column {column} is empty. Name another with --blocks.")
    return pc.index_in(cells.cast(pa.string()), names).fill_null(-1).to_numpy(), names


def described(design: Design, groups: Groups) -> dict[str, str]:
    """The test and its effect, in words that a paper could use."""
    counts = np.bincount(design.groups, minlength=len(design.names))
    named = [f"{name} ({count:,})" for name, count in zip(design.names, counts, strict=True)]
    what = (
        " against ".join(named) if len(named) == 2 else f"Any difference among {', '.join(named)}"
    )
    effect = "the highest group's mean weight over the lowest's"
    if design.is_quantity:
        what = f"A linear trend in {groups.column} ({len(design.groups):,} scans or subjects)"
        effect = f"the ratio of mean weights one standard deviation of {groups.column} apart"
    elif design.is_ordered:
        effect = "the mean weight in {} over that in {}".format(*design.names)
    what += ", within subjects" * bool(design.strata.any())
    what += f", with {' and '.join(groups.covariates)} held fixed" * bool(groups.covariates)
    first = "Welch's test" if design.is_plain else "a test with robust (HC2) errors"
    second = "a permutation test" + " of residuals (Freedman and Lane)" * bool(groups.covariates)
    return {
        "test": f"{what}. A finding passes both {first} and {second}, with the false discovery "
        "rate controlled by Benjamini and Hochberg's rule",
        "effect": f"log₂ of {effect}, once each graph is scaled to the same weight",
    } | ({"tested_column": groups.column} if design.is_quantity else {})
