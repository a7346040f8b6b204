import hashlib

import pandas as pd
import pyarrow as pa

from dblock.resume.fingerprints import fingerprint


def test_text_that_is_read_in_pieces_has_the_digest_of_its_lines(small_spools):
    lines = [f"node {number}" for number in range(500)]
    expected = hashlib.sha256("\n".join(lines).encode()).hexdigest()
    assert fingerprint(pa.chunked_array([lines[:7], [], lines[7:]], pa.string())) == expected


def test_any_frame_has_a_digest_and_a_plain_one_has_its_tables():
    frame = pd.DataFrame({"node": ["a", "b"], "size": [1.5, None], "count": [1, 2]})
    assert fingerprint(frame) == fingerprint(pa.Table.from_pandas(frame.reset_index()))
    odd = [frame.set_index("node", drop=False), frame.assign(size=[1, "a"])]
    assert len(set(map(fingerprint, [frame, *odd]))) == 3
