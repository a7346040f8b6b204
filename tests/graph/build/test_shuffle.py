from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dblock.graph.build.shuffle import Outbox, deliver
from dblock.runtime.job import job
from dblock.storage import files
from tests.reads import counted_reads


def shuffled(sizes, **limits):
    """Check that every message arrives. Gives the reads, and the files that were left."""
    rng = np.random.default_rng(0)
    messages = [[rng.bytes(size) for size in row] for row in sizes]
    with job() as running, patch.multiple("dblock.graph.build.shuffle", **limits):
        folder, outboxes = running.scratch.new("shuffle"), []
        for sender, own in enumerate(messages):
            files.write_bytes(url := f"{folder}/sent/{sender}", *own)
            outboxes.append(Outbox.of(url, np.cumsum([0, *sizes[sender]])))
        with counted_reads() as reads:
            inboxes = deliver(outboxes, sizes.shape[1], folder, spent=f"{folder}/sent")
            received = [[(sender, bytes(own)) for sender, own in inbox] for inbox in inboxes]
        left = [path.name for path in Path(folder).iterdir()]
    columns = zip(*messages, strict=True)
    assert received == [[pair for pair in enumerate(own) if pair[1]] for own in columns]
    return reads, left


shapes = st.tuples(st.integers(1, 9), st.integers(1, 9))


@given(arrays(int, shapes, elements=st.sampled_from([0, 1, 5, 200]), fill=st.nothing()))
def test_every_message_arrives_in_order_through_any_number_of_rounds(sizes):
    _, left = shuffled(sizes, MOST_READS=1, LARGEST_GROUP=2, FILE_BYTES=500)
    assert len(left) == 1


def test_the_reads_grow_as_m_log_m():
    limits = {"MOST_READS": 2, "LARGEST_GROUP": 4, "FILE_BYTES": 4 * 1280}
    for count, rounds in (8, 1), (32, 2), (128, 3):
        reads, _ = shuffled(np.full((count, count), 1280 // count), **limits)
        assert sum(reads) == (1 + rounds) * 1280 * count
        assert len(reads) <= (2 + rounds) * count


def test_files_that_are_in_order_already_are_not_written_again():
    reads, left = shuffled(10 * np.eye(30, dtype=int), MOST_READS=2)
    assert (reads, left) == ([10] * 30, ["sent"])
