"""One scan: the paper's five partitions of its largest component, and how far they agree."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import dblock
from brain.manifest import Scan
from dblock.errors import InputError

# The paper's names, in the order of its Table 1.
PARTITIONS = ("RSC", "ACASC-X", "Brain Atlas", "ACASC-BA", "SC-X")
FITS = {"RSC": "graph alone", "ACASC-X": "with coordinates", "ACASC-BA": "with the atlas"}


@dataclass(frozen=True)
class Design:
    """Everything but the scan itself on which its result depends."""

    k: int
    seed: int
    coordinates: str
    units: str
    weights: str
    tuning: str


def volume_name(fit: str) -> str:
    return f"{fit.lower()}.nii.gz"


OUTPUTS = [name for fit in FITS for name in (volume_name(fit), f"{fit.lower()}.csv")]


def read_scan(scan: Scan, reference: str) -> dblock.Graph:
    """A tractogram's nodes are the voxels of the study's grid."""
    is_tractogram = re.search(r"(?i)\.(tck|trk|trx)(\.gz)?$", scan.graph)
    grid = reference if is_tractogram else None
    return dblock.as_graph(scan.graph, nodes=scan.nodes, reference=grid)


def study_scan(scan: Scan, reference: str, design: Design, folder: Path) -> dict[str, Any]:
    """Write a scan's `OUTPUTS`, and return what the study's tables need of it."""
    whole = read_scan(scan, reference)
    graph = whole.largest_component().with_weights(design.weights)
    voxels = dblock.neuro.locate(
        graph, reference, coordinates=design.coordinates, units=design.units
    )
    voxels.require_distinct()
    regions = voxels.regions(scan.atlas) if scan.atlas else _own_regions(graph)

    common = {"n_clusters": design.k, "random_state": design.seed}
    assisted = common | {"form": "assortative", "tuning": design.tuning}
    locations = pa.table(
        {"node": graph.node_ids, **dict(zip("ijk", voxels.indices.T, strict=True))}
    )
    fits = {
        "RSC": (dblock.RegularizedSpectral(**common), {}),
        "ACASC-X": (dblock.CovariateAssisted(**assisted), {"covariates": locations}),
        "ACASC-BA": (dblock.CovariateAssisted(**assisted), {"covariates": regions}),
    }
    labels = {"Brain Atlas": _numbered(regions[1]), "SC-X": _by_location(voxels.indices, design)}
    facts = {"nodes": whole.n_nodes, "largest_component": graph.n_nodes, "converged": True}
    for name in FITS:
        model, inputs = fits.pop(name)  # Each embedding is let go before the next fit.
        labels[name] = model.fit_predict(graph, **inputs)
        voxels.write_labels(model, folder / volume_name(name))
        model.result_.write_labels(folder / f"{name.lower()}.csv")
        facts["converged"] &= bool(model.converged_)
        if inputs:
            facts[f"h {name}"] = f"{model.h_:.4g}"
    return {"facts": facts, "ari": agreements([labels[name] for name in PARTITIONS]).tolist()}


def agreements(partitions: list[np.ndarray]) -> np.ndarray:
    """The ARI of each pair, on the entries at which neither is -1. NaN if there are none."""
    scores = np.eye(len(partitions))
    for i, j in zip(*np.triu_indices(len(partitions), 1), strict=True):
        both = (partitions[i] >= 0) & (partitions[j] >= 0)
        pair = partitions[i][both], partitions[j][both]
        scores[i, j] = scores[j, i] = adjusted_rand_score(*pair) if both.any() else np.nan
    return scores


def _own_regions(graph: dblock.Graph) -> pa.Table:
    """The node column ``atlas``, as categories."""
    if "atlas" not in graph.nodes.column_names:
        raise InputError(
            "It has no atlas. Give an image with --atlas or in the manifest's column atlas, or "
            "give the nodes a column atlas."
        )
    codes = graph.nodes["atlas"].cast(pa.string())
    background = pc.is_in(codes, pa.array(["0", "nan"]))
    return pa.table({"node": graph.node_ids, "atlas": pc.if_else(background, None, codes)})


def _numbered(regions: pa.ChunkedArray) -> np.ndarray:
    return regions.combine_chunks().dictionary_encode().indices.fill_null(-1).to_numpy()


def _by_location(indices: np.ndarray, design: Design) -> np.ndarray:
    """Spectral clustering of XXᵀ, whose eigenvectors are X's left singular vectors."""
    vectors, values, _ = np.linalg.svd(indices - indices.mean(axis=0), full_matrices=False)
    spanned = vectors[:, values > 1e-9 * values[0]]  # A single slice has only two.
    return KMeans(design.k, random_state=design.seed).fit_predict(spanned)
