"""Draw the README's picture from a simulated graph: python pipelines/picture.py docs/picture.png"""

import argparse
import io

from matplotlib.figure import Figure
from PIL import Image

import dblock

COLOURS = 256  # A palette makes the file much smaller.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the PNG file to write")
    file = parser.parse_args().file

    graph = dblock.simulate.dcsbm(30_000, 8, degree=40, imbalance=3).graph
    model = dblock.AutoSpectral().fit(graph)

    figure = Figure(figsize=(12, 3.7), dpi=125, layout="constrained")
    spectrum, embedding, adjacency = figure.subplots(1, 3)
    dblock.report.plot_spectrum(model, spectrum).set_title("The spectrum gives K", pad=18)
    dblock.report.plot_embedding(model, embedding).set_title("The embedding, by cluster", pad=18)
    dblock.report.plot_adjacency(model, adjacency).set_title("The adjacency, reordered", pad=18)
    figure.savefig(drawn := io.BytesIO(), format="png")
    Image.open(drawn).convert("RGB").quantize(COLOURS).save(file, optimize=True)


if __name__ == "__main__":
    main()
