"""Across scans: the paper's Table 1, and the agreement of each scan with every other."""

from itertools import combinations
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd

from brain.heat_map import draw_heat_map
from brain.manifest import Scan
from brain.outputs import whole_file, write_table
from brain.partitions import FITS, PARTITIONS, agreements, volume_name

TABLE, BY_SCAN, FIGURE = "ari.csv", "ari_by_scan.csv", "heat_map.png"
BETWEEN = {fit: f"between_scans_{fit.lower()}.csv" for fit in FITS}
OUTPUTS = (TABLE, BY_SCAN, FIGURE, *BETWEEN.values())


def summarize(findings: dict[Scan, Any], folder: Path, title: str) -> None:
    scans = list(findings)
    names = pd.Index([scan.name for scan in scans], name="scan")
    scores = np.array([own["ari"] for own in findings.values()])

    pairs = combinations(enumerate(PARTITIONS), 2)
    by_scan = {f"{first} with {second}": scores[:, i, j] for (i, first), (j, second) in pairs}
    write_table(pd.DataFrame(by_scan, names), folder / BY_SCAN)
    table = _upper_triangle(scores.mean(axis=0))
    write_table(table, folder / TABLE)
    print(f"\n{title}\n\nARI between the partitions of a scan, mean over scans:")
    print(table.rename_axis(None).to_string(na_rep="-", float_format="%.3f"))

    between = {
        fit: _between([folder / "scans" / scan.stem / volume_name(fit) for scan in scans])
        for fit in FITS
    }
    for fit, matrix in between.items():
        write_table(pd.DataFrame(matrix, names, names), folder / BETWEEN[fit])
    with whole_file(folder / FIGURE) as draft:
        draw_heat_map(between, scans, title).savefig(draft, dpi=150, bbox_inches="tight")
    if len(scans) > 1:
        print("\nARI between scans, mean over pairs:")
        print(_by_kinship(between, scans).to_string(na_rep="-", float_format="%.3f"))


def _upper_triangle(scores: np.ndarray) -> pd.DataFrame:
    upper = np.where(np.tri(len(scores), dtype=bool), np.nan, scores)
    return pd.DataFrame(upper, pd.Index(PARTITIONS, name="partition"), PARTITIONS).iloc[:-1, 1:]


def _between(volumes: list[Path]) -> np.ndarray:
    """The volumes share a grid, so a voxel is one location in all of them."""
    used = False
    for file in volumes:
        used = used | (_labels(file) >= 0)
    return agreements([_labels(file)[used] for file in volumes])


def _labels(volume: Path) -> np.ndarray:
    return np.asarray(nibabel.load(volume).dataobj) - 1


def _by_kinship(between: dict[str, np.ndarray], scans: list[Scan]) -> pd.DataFrame:
    kinds = [_kinship(first, second) for first, second in combinations(scans, 2)]
    pairs = {fit: matrix[np.triu_indices(len(scans), 1)] for fit, matrix in between.items()}
    return pd.DataFrame(pairs, kinds).groupby(level=0).mean().T


def _kinship(first: Scan, second: Scan) -> str:
    if not (first.subject and second.subject):
        return "subject unknown"
    return "one subject" if first.subject == second.subject else "two subjects"
