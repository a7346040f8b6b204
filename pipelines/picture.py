"""Draw the README's picture from the fly's brain.

python pipelines/picture.py DATA/flywire_right docs/picture.png
"""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import dblock

COLOURS = 256  # A palette makes the file much smaller.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where edges.csv.gz and nodes.csv are")
    parser.add_argument("file", help="the PNG file to write")
    given = parser.parse_args()

    graph = dblock.as_graph(given.folder / "edges.csv.gz", nodes=given.folder / "nodes.csv")
    model = dblock.ConnectivityTypes(100, stability=10).fit(graph)

    figure = Figure(figsize=(13.5, 5.6), dpi=120, layout="constrained")
    types, stability = figure.subplots(1, 2, width_ratios=(5, 4))
    dblock.report.plot_annotations(model, types, column="label")
    dblock.report.plot_cluster_stability(model, stability)
    types.set_title("Clusters from connectivity alone, against the published types", pad=10)
    stability.set_title("Which of them come back", pad=10)
    figure.savefig(drawn := io.BytesIO(), format="png")
    Image.open(drawn).convert("RGB").quantize(COLOURS).save(given.file, optimize=True)


if __name__ == "__main__":
    main()
