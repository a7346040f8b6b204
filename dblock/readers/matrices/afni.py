"""AFNI's ``.netcc`` and ``.grid``: the regions' labels and numbers, and then named matrices."""

import re
from dataclasses import replace

from dblock.graph.arrow import text_array
from dblock.readers.inputs import File, written_as_csv
from dblock.readers.matrices.arrays import choose_matrix
from dblock.readers.matrices.dense_text import read_dense_text
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines
from dblock.readers.text.parsing_memory import TextCounts, reserve_parsing
from dblock.readers.text.sniffing import sniff

CORRELATIONS = "CC"


def read_afni(file: File, options: Options) -> Source:
    tally = TextCounts.of(file, words=True)
    reserve_parsing(4 * tally.text_bytes + 80 * tally.words)  # Every cell becomes a string.
    pieces = re.split(r"(?m)^\s*#\s*(.*?)\s*$", Lines.of(file).text())
    size = int(stated[0]) if (stated := re.match(r"\d{1,9}", pieces[1])) else 0
    sections = [
        (name, [line.split() for line in text.splitlines() if line.strip()])
        for name, text in zip(pieces[1::2], pieces[2::2], strict=True)
    ]
    (_, heads), *matrices = [section for section in sections if section[1]] or [("", [[]])]
    if len(heads[-1]) != size or any(len(rows) != size for _, rows in matrices):
        raise file.damaged(f"it promises {size} regions, and a row for each in every matrix")
    shapes = {name: (size, size) for name, _ in matrices}
    key = options.key or (CORRELATIONS if CORRELATIONS in shapes else None)
    rows = dict(matrices)[choose_matrix(shapes, key, file.name)]
    labelled = [[number, *row] for number, row in zip(heads[-1], rows, strict=True)]
    text = written_as_csv([["", *heads[-1]], *labelled], file.name)
    source = read_dense_text(sniff(text, [lambda *_: True], ","), replace(options, key=None))
    if len(heads) < 2 or len(heads[0]) != size:
        return source
    labels = text_array([label.encode() for label in heads[0]])
    return replace(source, sides=[side.append_column("label", labels) for side in source.sides])
