"""Whatever is written comes back exactly; whatever is mangled is read or plainly refused."""

import csv
import io
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dblock.errors import InputError
from dblock.readers.dispatch import read
from dblock.readers.nodes.tables import read_node_table
from dblock.readers.options import Options
from dblock.runtime.job import job

pytestmark = pytest.mark.filterwarnings("ignore::dblock.errors.DblockWarning")

SAMPLES = [
    'source,target,weight\n"a b",c,1.5\nc,007,2\n# note\n007,c,3\n',
    "% sym weighted\n% 2 3 3\n1 2 0.5\n2\t3  1\n",
    "a b {'weight': 3}\nb c {}\n",
    ",a,b,c\na,0,1,2\nb,1,0,0\nc,2,0,0\n",
    "0 1 1 0\n1 0 0 2\n1 0 0 0\n0 2 0 0\n",
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 2\n",
    "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "1  2  5\n2  3  1\n4  4  0\n",
    '*Vertices 3 1\n1 "a"\n*Edges\n1 2 1.5\n*Matrix\n1 0\n',
    'graph [ node [ id 0 label "a" ] node [ id 1 ] edge [ source 0 target 1 value 2 ] ]',
    '<graphml><key id="w" attr.name="weight"/><graph><node id="a"/><edge source="a" target="b">'
    '<data key="w">2</data></edge></graph></graphml>',
    '<gexf><graph><nodes><node id="a"/></nodes><edges><edge source="a" target="b"/></edges></graph>'
    "</gexf>",
    '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2, "weight": 3}]}',
    "c x\np edge 3 2\ne 1 2\ne 2 3 4\n",
    "5 5\n2 3 4 5\n1 3\n1 2\n1\n1\n",
    "a b c d\nb c d\nc d\nd e\ne\n",
    "# 2 # Number of network ROIs\n4 7\n# CC\n1 0.5\n0.5 1\n",
]
PIECES = [*(bytes([byte]) for byte in b'\n\r\t ,;|"#%-.019eax{}[]<>*\0\xe9\xff'), b"", b"9" * 30]


def summed(path):
    """The edges that a reader yields, without the time that a store takes."""
    with job():
        source, edges = read(path, Options()), Counter()
        rows, columns = (source.sides[side]["node"].to_pylist() for side in (0, -1))
        for batch in (batch for part in source.parts for batch in part()):
            for n, (row, column) in enumerate(zip(batch.rows, batch.columns, strict=True)):
                assert min(row, column) >= 0
                weight = 1 if batch.weights is None else float(batch.weights[n])
                edges[str(rows[row]), str(columns[column])] += weight
        return edges


names = st.text("abé€ 0,;|\"#%'", min_size=1, max_size=6).map(str.strip).filter(bool)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(names, names, st.integers(1, 4000).map(lambda n: n / 4)), min_size=1),
    st.sampled_from(",;\t| "),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_written_edges_come_back(saved, edges, delimiter, end, encoding):
    text, expected = io.StringIO(), Counter()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([("source", "target", "weight"), *edges])
    for source, target, weight in edges:
        expected[source, target] += weight
    assert summed(saved(text.getvalue().encode(encoding))) == expected


edits = st.lists(
    st.tuples(st.integers(0, 200), st.integers(0, 4), st.sampled_from(PIECES)), max_size=5
)


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
@given(edits=edits)
def test_mangled_files_never_crash(sample, saved, edits):
    content = sample.encode()
    for place, length, piece in edits:
        place %= len(content) + 1
        content = content[:place] + piece + content[place + length :]
    path = saved(content)
    try:
        assert summed(path) or edits
    except InputError:
        assert edits
    with suppress(InputError):
        assert read_node_table(path).column_names[0] == "node"
