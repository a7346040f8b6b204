"""From points and time series: ``python -m benchmarks.points [CASE ...]``.

``million`` needs pynndescent, and ``gradients`` BrainSpace.
"""

import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from scipy import sparse
from scipy.stats import zscore

import dblock
from benchmarks.measure import run_dblock, run_python, seconds, table
from benchmarks.real import DATA, arcs

REST, ATLAS = DATA / "brain" / "rest_fsa5", DATA / "brain" / "atlas_fsa5"
SURFACE = REST / "fsa5.pial.*.gii"
PYNNDESCENT = """
import sys, time, numpy, pynndescent
points, count = numpy.load(sys.argv[1]), int(sys.argv[2])
pynndescent.NNDescent(points[:5000], n_neighbors=count, random_state=0)
began = time.perf_counter()
found = pynndescent.NNDescent(points, n_neighbors=count, random_state=0).neighbor_graph[0]
print(time.perf_counter() - began)
numpy.save(sys.argv[3], found[:1000, 1:16])
"""


def rest_series() -> np.ndarray:
    halves = (nibabel.load(REST / f"rest.{side}.mgz").dataobj for side in ("lh", "rh"))
    return np.vstack([np.asarray(half, np.float32)[:, 0, 0] for half in halves])


def numpy_graph() -> sparse.csr_array:
    series = rest_series()
    rows = zscore(series[np.ptp(series, axis=1) > 0], axis=1)
    count, nearest = round(len(rows) / 100), []
    for start in range(0, len(rows), 1024):
        products = rows[start : start + 1024] @ rows.T
        np.fill_diagonal(products[:, start:], -np.inf)
        nearest.append(np.argpartition(products, -count, axis=1)[:, -count:].copy())
    columns = np.vstack(nearest).ravel()
    graph = sparse.csr_array(
        (np.ones(len(columns), "f4"), columns, count * np.arange(len(rows) + 1))
    )
    return graph.maximum(graph.T)


def networks(folder: Path) -> str:
    yeo = []
    for side in "lh", "rh":
        keys, _, names = nibabel.freesurfer.read_annot(ATLAS / f"fsa5_{side}_schaefer_400.annot")
        yeo += ["" if key < 1 else names[key].decode().split("_")[2] for key in keys]
    labels = dblock.AutoSpectral().fit_predict(REST / "rest.*.mgz")
    builds = numpy_graph, lambda: dblock.as_graph(REST / "rest.*.mgz")
    theirs, ours = (min(seconds(build) for _ in range(3)) for build in builds)
    return (
        f"{labels.max() + 1} networks, AMI {dblock.compare(labels, yeo).ami[0, 1]:.3f}. From the "
        f"files to the graph: {ours:.1f} s, and by NumPy {theirs:.1f} s."
    )


def parcels(folder: Path) -> str:
    from sklearn.cluster import AgglomerativeClustering

    first, second = np.split(rest_series(), 2, axis=1)
    for side, half in zip(("lh", "rh"), np.split(first, 2), strict=True):
        nibabel.save(nibabel.MGHImage(half[:, None, None], np.eye(4)), folder / f"a.{side}.mgz")
    graphs, live, ours = [], np.ptp(first, axis=1) > 0, dblock.neuro.WardParcels(400)
    reading = seconds(lambda: graphs.append(dblock.as_graph(folder / "a.*.mgz", surface=SURFACE)))
    triangles = graphs[0].grayordinates.triangles
    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    mesh = sparse.csr_array((np.ones(triangles.size), ends))[live][:, live]
    theirs, rows = AgglomerativeClustering(400, connectivity=mesh), []
    for name, model, data in (
        ("dblock", ours, graphs[0]),
        ("scikit-learn", theirs, zscore(first[live], axis=1)),
    ):
        time = min(seconds(lambda: model.fit(data)) for _ in range(3))  # noqa: B023
        labels = model.labels_[live] if model is ours else model.labels_
        within = sparse.coo_array(mesh, copy=True)
        within.data *= labels[within.row] == labels[within.col]
        within.eliminate_zeros()
        pieces = sparse.csgraph.connected_components(within)[0] - np.count_nonzero(labels < 0)
        rows.append([name, pieces, f"{homogeneity(second[live], labels):.4f}", f"{time:.1f} s"])
    return table(["", "pieces", "correlation", "time"], rows) + f"\nReading: {reading:.1f} s"


def homogeneity(series: np.ndarray, labels: np.ndarray) -> float:
    """The mean correlation within a parcel, weighted by its size."""
    rows = zscore(series[labels >= 0], axis=1) / np.sqrt(series.shape[1])
    sizes, sums = np.bincount(labels[labels >= 0]), np.zeros((labels.max() + 1, rows.shape[1]))
    np.add.at(sums, labels[labels >= 0], rows)
    means = ((sums**2).sum(axis=1) - sizes) / np.maximum(sizes * (sizes - 1), 1)
    return float(np.average(means, weights=sizes * (sizes > 1)))


def grayordinates(folder: Path) -> str:
    rng, n = np.random.default_rng(0), 91_282
    truth, series = rng.integers(17, size=n), 3 * rng.standard_normal((n, 1200), np.float32)
    series += rng.standard_normal((17, 1200), np.float32)[truth]
    places = nibabel.cifti2.BrainModelAxis.from_surface(np.arange(n), n, "CortexLeft")
    image = nibabel.Cifti2Image(series.T, (nibabel.cifti2.SeriesAxis(0, 1, 1200), places))
    nibabel.save(image, file := folder / "a.dtseries.nii")
    run = run_dblock("cluster", file, "-o", out := folder / "a.csv", "--memory", "2GB", quiet=True)
    ari = dblock.compare(out, truth).ari[0, 1]
    return f"91,282 series of 1,200 frames: {run.seconds:.0f} s, {run.gigabytes}, ARI {ari:.3f}"


def true_distances(points: np.ndarray, queries: int, metric: str = "euclidean") -> np.ndarray:
    """From the first points to each of their 15 nearest."""
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=16, algorithm="brute", metric=metric)
    return search.fit(points.astype(float)).kneighbors(points[:queries].astype(float))[0][:, 1:]


def recall(points: np.ndarray, found: list, truth: np.ndarray, metric: str = "euclidean") -> float:
    """A neighbour that is tied with the last true one is as good."""
    from scipy.spatial.distance import cdist

    near = (
        cdist(points[[row]], points[found[row]], metric) <= last * (1 + 1e-5) + 1e-7
        for row, last in enumerate(truth[:, -1])
    )
    return float(np.mean([min(hits.sum(), 15) for hits in near]) / 15)


def first_rows(graph: dblock.Graph, count: int) -> list:
    slab = graph.adjacency.slab(0, count)
    return np.split(slab.indices, slab.indptr[1:-1])


def exact(folder: Path) -> str:
    rows = []
    for file in sorted(DATA.glob("knn_*/features.npz")):
        points, metric = sparse.load_npz(file).toarray(), "euclidean"
        metric = "cosine" if file.parent.name in ("knn_pbmc", "knn_baron_pancreas") else metric
        found = first_rows(dblock.as_graph(points, neighbors=15, metric=metric), len(points))
        truth = true_distances(points, len(points), metric)
        rows.append([file.parent.name, f"{recall(points, found, truth, metric):.6f}"])
    return table(["points", "recall"], rows)


def million(folder: Path) -> str:
    """Thirty kinds of cell, each of which varies along its own axes, with falling variances."""
    rng, n = np.random.default_rng(0), 1_000_000
    points = rng.standard_normal((n, 50), np.float32) / np.sqrt(np.arange(1, 51, dtype="f4"))
    for kind in np.array_split(rng.permutation(n), 30):
        points[kind] = points[kind] @ np.linalg.qr(rng.normal(size=(50, 50)))[0] + rng.normal(
            0, 0.5, 50
        )
    np.save(file := folder / "points.npy", points)
    store, truth = folder / "graph.zarr", true_distances(points, 1000)
    run = run_dblock("import", file, store, "--neighbors", 15, "--memory", "2GB")
    found = first_rows(dblock.open_graph(store), 1000)
    rows = [
        ["dblock", f"{recall(points, found, truth):.3f}", f"{run.seconds:.0f} s", run.gigabytes]
    ]
    for count in 16, 20, 25, 30, 45, 60:
        run = run_python("-c", PYNNDESCENT, file, count, folder / "found.npy")
        share = recall(points, list(np.load(folder / "found.npy")), truth)
        time = f"{float(run.output):.0f} s"
        rows.append([f"pynndescent, {count} neighbours", f"{share:.3f}", time, run.gigabytes])
        if share >= 0.95:
            break
    return table(["", "recall", "time", "peak"], rows)


def gradients(folder: Path) -> str:
    from brainspace.gradient import diffusion_mapping

    matrix = arcs(DATA / "fmri_hcp_400")[0]
    np.save(folder / "a.npy", affinity := (matrix + matrix.T).toarray().clip(0))
    run_dblock("embed", folder / "a.npy", "--matrix", "diffusion", "-d", 3, "-o", folder / "b.npy")
    theirs = diffusion_mapping(affinity, n_components=3, random_state=0)[0]
    agreement = np.abs(np.corrcoef(np.load(folder / "b.npy").T, theirs.T).diagonal(3))
    return f"Correlations with BrainSpace's gradients: {agreement.round(4)}"


CASES = {
    case.__name__: case for case in (networks, parcels, grayordinates, exact, million, gradients)
}

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as name:
            print(CASES[case](Path(name)), end="\n\n", flush=True)
