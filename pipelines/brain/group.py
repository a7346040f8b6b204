"""All scans together: one partition of their voxels, and the distances between them."""

from pathlib import Path
from typing import Any

import pandas as pd

import dblock
from brain.manifest import Scan
from brain.outputs import write_table
from brain.partitions import Design, read_scan

FOLDER = "group"
IMAGE, LABELS, DISTANCES = "joint.nii.gz", "joint.csv", "distances.csv"
OUTPUTS = IMAGE, LABELS, DISTANCES


def study_group(scans: list[Scan], reference: str, design: Design, folder: Path) -> dict[str, Any]:
    """Write the `OUTPUTS`. Each scan has its own ids, so voxels are matched by place."""
    graphs = (read_scan(scan, reference) for scan in scans)
    model = dblock.JointSpectral(design.k, random_state=design.seed)
    result = model.fit(graphs, on=design.coordinates, weights=design.weights).result_
    voxels = dblock.neuro.locate(
        result, reference, coordinates=design.coordinates, units=design.units
    )
    voxels.write_labels(result, folder / IMAGE)
    result.write_labels(folder / LABELS)
    names = pd.Index([scan.name for scan in scans], name="scan")
    write_table(pd.DataFrame(model.distances_, names, names), folder / DISTANCES)
    return {"voxels": len(result.table) - result.n_unplaced}
