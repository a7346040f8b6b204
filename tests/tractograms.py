"""Small tractograms, and their graphs by an independent, dense route."""

import gzip
import json
import zipfile

import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

SHAPE = (14, 12, 10)
TURN = Rotation.from_euler("xyz", [20, -15, 30], degrees=True).as_matrix()
AFFINES = {
    "plain": nibabel.affines.from_matvec(2 * np.eye(3), [-10, -8, -6]),
    "flipped": nibabel.affines.from_matvec(np.diag([-2, 1.5, -2.5]), [12, -8, 9]),
    "oblique": nibabel.affines.from_matvec(TURN * [2, -1.5, 2.5], [3, 4, 5]),
}


def bundles(count=90, seed=0):
    """Streamlines of one to five points, in voxel indices. They run along z in three bundles."""
    rng, centres = np.random.default_rng(seed), np.array([[2.5, 3], [7, 8], [11, 3]])
    lines = []
    for number in range(count):
        heights = np.sort(rng.uniform(-1.5, SHAPE[2] + 0.5, 1 + number % 5))
        across = centres[number % 3] + rng.normal(0, 1.1, (len(heights), 2))
        lines.append(np.column_stack([across, heights]))
    return lines


def crossed(line):
    """Whether a streamline meets each voxel's box, by cutting every segment to every box."""
    centres, met = np.indices(SHAPE).reshape(3, -1).T, np.zeros(np.prod(SHAPE), bool)
    for start, end in zip(line, line[1:] if len(line) > 1 else line + 1e-9, strict=False):
        times = (centres + np.array([-0.5, 0.5])[:, None, None] - start) / (end - start)
        met |= times.min(axis=0).max(axis=1).clip(0) < times.max(axis=0).min(axis=1).clip(max=1)
    return met


def expected_graph(lines, connect="pairs", weights=None):
    """The places of the voxels that are reached, and the dense matrix among them."""
    if connect == "ends":
        b = np.array([crossed(line[:1]) | crossed(line[-1:]) for line in lines]).T
    else:
        b = np.array([crossed(line) for line in lines]).T
    b = b[voxels := np.flatnonzero(b.any(axis=1))].astype(float)
    matrix = (b if weights is None else b * weights) @ b.T
    return voxels, matrix - np.diag(matrix.diagonal())


def write(file, lines, affine):
    """In the format that the name says. The reference is written beside it."""
    nibabel.save(nibabel.Nifti1Image(np.ones(SHAPE, "u1"), affine), file.with_name("fa.nii.gz"))
    lines = [nibabel.affines.apply_affine(affine, line).astype("f4") for line in lines]
    if file.suffix == ".trx":
        offsets = np.cumsum([0, *map(len, lines)], dtype="u8")
        header = {"DIMENSIONS": SHAPE, "VOXEL_TO_RASMM": affine.tolist()}
        header |= {"NB_VERTICES": int(offsets[-1]), "NB_STREAMLINES": len(lines)}
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("header.json", json.dumps(header))
            archive.writestr("positions.3.float32", np.vstack(lines).tobytes())
            archive.writestr("offsets.uint64", offsets.tobytes())
        return file
    plain = file.with_name(file.name.removesuffix(".gz"))
    tractogram, header = nibabel.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), None
    if plain.suffix == ".trk":
        tractogram.data_per_point["fa"] = [np.ones((len(line), 1)) for line in lines]
        tractogram.data_per_streamline["length"] = np.ones((len(lines), 2))
        header = {"voxel_to_rasmm": affine, "dimensions": SHAPE}
        header["voxel_sizes"] = nibabel.affines.voxel_sizes(affine)
        header["voxel_order"] = "".join(nibabel.aff2axcodes(affine))
    nibabel.streamlines.save(tractogram, plain, header=header)
    if plain != file:
        file.write_bytes(gzip.compress(plain.read_bytes()))
    return file
