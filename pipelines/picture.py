"""Draw the README's picture from a real brain's streamlines.

python pipelines/picture.py tracks.tck FA.nii.gz brain_mask.nii.gz docs/picture.png
"""

import argparse
import io

from matplotlib.figure import Figure
from PIL import Image

import dblock

COLOURS = 256  # A palette makes the file much smaller.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", help="the tractogram")
    parser.add_argument("reference", help="an image in its space")
    parser.add_argument("mask", help="the voxels of the brain")
    parser.add_argument("file", help="the PNG file to write")
    given = parser.parse_args()

    graph = dblock.as_graph(given.tracks, reference=given.reference, voxel_size=1, mask=given.mask)
    parcels = dblock.neuro.parcellate(dblock.AutoSpectral(100).fit(graph), graph)

    figure = Figure(figsize=(13.5, 6), dpi=120, layout="constrained")
    dblock.report.plot_slices(parcels, figure.subplots(), count=7)
    figure.savefig(drawn := io.BytesIO(), format="png")
    Image.open(drawn).convert("RGB").quantize(COLOURS).save(given.file, optimize=True)


if __name__ == "__main__":
    main()
