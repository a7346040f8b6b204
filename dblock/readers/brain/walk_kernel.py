"""The inner loops that read streamlines, and walk them through a grid."""

import numpy as np

from dblock.runtime.compiled import kernel


@kernel()
def walk(
    points: np.ndarray, starts: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The voxels that each streamline passes through, and where each streamline's begin.

    Voxel i reaches from i to i + 1 on each axis. A segment goes from one face to the next that it
    meets (Amanatides and Woo 1987), so none is skipped however long the segment is.
    """
    voxels, ends = np.empty(2 * len(points) + 16, np.int32), np.zeros(len(starts), np.int64)
    count, cell, exits = 0, np.empty(3, np.int64), np.empty(3)
    for line in range(len(starts) - 1):
        first, last = starts[line], starts[line + 1] - 1
        for at in range(first, last + (first == last)):  # A lone point is a segment of no length.
            origin, target = points[at], points[min(at + 1, last)]
            enter, leave = 0.0, 1.0
            for axis in range(3):  # Cut the segment to the grid.
                step = target[axis] - origin[axis]
                if step != 0:
                    low, high = -origin[axis] / step, (shape[axis] - origin[axis]) / step
                    enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
                elif not 0 <= origin[axis] < shape[axis]:
                    leave = -1.0
            if enter >= leave:
                continue
            if count + shape[0] + shape[1] + shape[2] > len(voxels):
                voxels = np.concatenate((voxels, np.empty(len(voxels) + shape.sum(), np.int32)))
            for axis in range(3):
                place = origin[axis] + enter * (target[axis] - origin[axis])
                cell[axis] = min(max(int(np.floor(place)), 0), shape[axis] - 1)
            while True:
                for axis in range(3):
                    step = target[axis] - origin[axis]
                    exits[axis] = (
                        (cell[axis] + (step > 0) - origin[axis]) / step if step else np.inf
                    )
                axis = (
                    0 if exits[0] <= min(exits[1], exits[2]) else 1 if exits[1] <= exits[2] else 2
                )
                voxel = (cell[0] * shape[1] + cell[1]) * shape[2] + cell[2]
                if exits[axis] > enter and (count == ends[line] or voxels[count - 1] != voxel):
                    voxels[count] = voxel
                    count += 1
                enter = max(enter, exits[axis])
                cell[axis] += 1 if target[axis] > origin[axis] else -1
                if enter >= leave or not 0 <= cell[axis] < shape[axis]:
                    break
        ends[line + 1] = count
    return voxels[:count].copy(), ends


@kernel()
def record_starts(words: np.ndarray, per_point: int, per_streamline: int) -> np.ndarray:
    """Where the whole records of a TrackVis file begin in some of its words, and where they end.

    A record is its number of points, those points, and the streamline's properties.
    """
    starts, count = np.zeros(len(words) + 1, np.int64), 0
    while starts[count] < len(words) and words[starts[count]] >= 0:
        end = starts[count] + 1 + np.int64(words[starts[count]]) * per_point + per_streamline
        if end > len(words):
            break
        count += 1
        starts[count] = end
    return starts[: count + 1].copy()
