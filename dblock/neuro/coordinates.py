"""From the nodes' coordinates, in the units that they have, to points on an image's grid."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.readers.brain.images import Image
from dblock.readers.nodes.covariates import listed

UNITS = {"voxel": "voxel indices from 0", "voxel1": "voxel indices from 1", "mm": "millimetres"}
# Rounding in a text file, or in an image's scaling, leaves a whole number this far off at most.
SLACK = 0.01


def column_names(coordinates: str | Sequence[str]) -> list[str]:
    names = coordinates.split(",") if isinstance(coordinates, str) else coordinates
    names = [str(name).strip() for name in names]
    if len(names) != 3 or len(set(names)) != 3:
        raise InputError(f"--coordinates names three columns, as in x,y,z, not {','.join(names)}.")
    return names


def read_coordinates(nodes: pa.Table, names: Sequence[str]) -> np.ndarray:
    """A row of three finite numbers for each node."""
    columns = nodes.column_names[1:]
    if absent := [name for name in names if name not in columns]:
        raise InputError(
            f"The nodes have no column {absent[0]}; they have {listed(columns) or 'only ids'}. "
            "Give their coordinates with --nodes FILE, or name the columns with --coordinates."
        )
    values = np.column_stack([_numbers(nodes, name) for name in names])
    if (missing := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(
            f"Coordinates are missing or infinite for {some(nodes['node'], missing)}. Give every "
            "node a row with all three in the node table."
        )
    return values


def on_grid(values: np.ndarray, units: str, image: Image, ids: pa.ChunkedArray) -> np.ndarray:
    """Coordinates as voxel indices from 0, which only millimetres may leave fractional."""
    points = _points(values, units, image)
    fault, wrong = _fault(points, units, image)
    if not wrong.any():
        return points if units == "mm" else points.round()
    usable = [unit for unit in UNITS if unit != "mm" or image.is_oriented]
    fitting = [
        unit for unit in usable if not _fault(_points(values, unit, image), unit, image)[1].any()
    ]
    hints = [f"If they are {UNITS[unit]}, say --units {unit}. " for unit in fitting]
    raise InputError(
        f"As {UNITS[units]}, the coordinates {fault} for {some(ids, wrong, values)}. "
        f"{''.join(hints)}{'Otherwise correct' if hints else 'Correct'} them, or give the image "
        "in which they were measured."
    )


def moved(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return points @ affine[:3, :3].T + affine[:3, 3]


def nearest(points: np.ndarray) -> np.ndarray:
    """Halves all go up: rounding them to even would put two neighbours in one voxel."""
    return np.floor(points.round(4) + 0.5)


def outside(points: np.ndarray, image: Image) -> np.ndarray:
    voxels = nearest(points)
    return np.asarray(((voxels < 0) | (voxels >= image.shape)).any(axis=1))


def fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - values.round()) > SLACK


def some(ids: pa.ChunkedArray, chosen: np.ndarray, values: np.ndarray | None = None) -> str:
    """How many nodes a message is about, and the first of them."""
    first = int(chosen.argmax())
    place = "" if values is None else " at ({:g}, {:g}, {:g})".format(*values[first])
    return f"{chosen.sum():,} of {len(chosen):,} nodes, such as {ids[first]}{place}"


def _numbers(nodes: pa.Table, name: str) -> np.ndarray:
    try:
        return nodes[name].cast(pa.float64(), safe=False).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(
            f"The node column {name} holds more than numbers. Correct it, or name other columns "
            "with --coordinates."
        ) from None


def _points(values: np.ndarray, units: str, image: Image) -> np.ndarray:
    if units == "mm":
        return moved(values, np.linalg.inv(image.to_millimetres))
    return values - (units == "voxel1")


def _fault(points: np.ndarray, units: str, image: Image) -> tuple[str, np.ndarray]:
    """What may be wrong with the points, and for which of them it is."""
    if units != "mm" and (between := fractional(points).any(axis=1)).any():
        return "are not whole numbers", np.asarray(between)
    size = " × ".join(map(str, image.shape))
    return f"lie outside the {size} voxels of {image.name}", outside(points, image)
