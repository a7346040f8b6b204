"""What a graph of a brain keeps beside its edges: where its nodes lie, and their time series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.graph import grayordinates as gray
from dblock.graph.voxel_grid import VoxelGrid
from dblock.storage import manifest
from dblock.storage.arrays import ZarrArray
from dblock.storage.identity import Identity

CHUNK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Series:
    """The time series that are not constant, each with mean 0 and length 1."""

    ids: Any
    values: Any
    """A row for each of the ids, in anything that slices by rows."""
    keeps_alive: Any = None


def brain_of(holder: Any) -> dict[str, Any]:
    """The arguments of `write_brain`, from a graph or from what will become one."""
    return {name: getattr(holder, name) for name in ("grid", "grayordinates", "series")}


def write_brain(
    url: str,
    grid: VoxelGrid | None = None,
    grayordinates: gray.Grayordinates | None = None,
    series: Series | None = None,
) -> dict[str, Any]:
    """Write the arrays into a store, and return the attributes that it needs."""
    facts = grayordinates.details() if grayordinates else {}
    arrays = {name: facts.pop(name) for name in gray.ARRAYS if name in facts}
    arrays |= {"series_nodes": series.ids, "series": series.values} if series else {}
    for name, values in arrays.items():
        ZarrArray.save(f"{url}/{name}", values, CHUNK_VALUES // int(np.prod(values.shape[1:])))
    facts |= {"brain_arrays": list(arrays)} if arrays else {}
    return facts | ({"grid": grid.facts()} if grid else {})


def open_brain(url: str, store: Identity | None = None, keeps_alive: Any = None) -> dict[str, Any]:
    """The arguments of `write_brain`."""
    facts = manifest.attributes(url) or {}
    arrays = {n: ZarrArray.open(f"{url}/{n}", store) for n in facts.get("brain_arrays", ())}
    series = "series" in arrays and Series(arrays["series_nodes"], arrays["series"], keeps_alive)
    return {
        "grid": VoxelGrid.of_facts(facts.get("grid")),
        "grayordinates": gray.Grayordinates.of_details(facts | arrays),
        "series": series or None,
    }
